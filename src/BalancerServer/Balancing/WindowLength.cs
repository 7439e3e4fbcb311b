namespace Bwmms.BalancerServer;

/// <summary>
/// How many requests a window needs. Each move costs forwards until all servers and clients have learnt of it, and
/// <see cref="MoveHistory"/> does not damp a hot spot that keeps wandering to new numbers. So windows grow while they lead to moves,
/// until only lasting hot spots stand out, and shrink again while they lead to none.
/// </summary>
internal sealed class WindowLength
{
    // With fewer requests, chance alone would make a server look overloaded.
    private const int Shortest = 100;
    private const int Longest = 10_000;

    // The gaps between a server's first reports grow by the same factor, so this growth does not delay spreading a new load.
    private const double Growth = 1.5;

    // About four windows without a move undo one growth. So the length settles where one window in five leads to moves.
    private const double Shrinkage = 1.1;

    public double RequestsPerServer { get; private set; } = Shortest;

    public void EndWindow(bool hasMoved) =>
        RequestsPerServer = Math.Clamp(hasMoved ? RequestsPerServer * Growth : RequestsPerServer / Shrinkage, Shortest, Longest);

    /// <summary>Returns to the shortest length. Returns false if the length was that already.</summary>
    public bool Restart()
    {
        bool hasGrown = RequestsPerServer > Shortest;
        RequestsPerServer = Shortest;
        return hasGrown;
    }
}
