namespace Bwmms.BalancerServer;

/// <summary>
/// How many requests a window needs. Each move costs forwards until everyone has learnt of it, and <see cref="MoveHistory"/> does not damp
/// a hot spot that keeps wandering on to new numbers. So windows grow while they lead to moves, until only what stays hot stands out in
/// them, and shrink again while they do not.
/// </summary>
internal sealed class WindowLength
{
    // With fewer, chance alone would make a server look overloaded.
    private const int Shortest = 100;
    private const int Longest = 10_000;

    // As the gaps between a server's first reports grow, so that a new load is spread no later for this.
    private const double Growth = 1.5;

    // About four calm windows undo one growth, so a length settles where one window in five leads to moves.
    private const double Shrinkage = 1.1;

    public double RequestsPerServer { get; private set; } = Shortest;

    public void EndWindow(bool hasMoved) =>
        RequestsPerServer = Math.Clamp(hasMoved ? RequestsPerServer * Growth : RequestsPerServer / Shrinkage, Shortest, Longest);

    /// <summary>False if it had not grown.</summary>
    public bool Restart()
    {
        bool hasGrown = RequestsPerServer > Shortest;
        RequestsPerServer = Shortest;
        return hasGrown;
    }
}
