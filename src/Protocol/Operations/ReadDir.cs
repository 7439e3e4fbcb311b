namespace Bwmms.Protocol;

/// <summary><c>readdir</c>: one page of a listing, in the byte order of its names, without <c>.</c> and <c>..</c>.</summary>
internal sealed record ReadDir(WalkCursor Source) : Operation<DirectoryPage>(Source)
{
    public const int MaxPageEntries = 1024;

    /// <summary>The page starts after this name. Empty for the first page.</summary>
    public ReadOnlyMemory<byte> After { get; init; }

    /// <summary>The most entries that the page may have; 0 is <see cref="MaxPageEntries"/>.</summary>
    public uint Limit { get; init; }

    public override OpCode Code => OpCode.ReadDirectory;

    public override Effects Effects => Effects.None;

    public override LockMode Needs => LockMode.S;

    public int PageEntries => Limit is 0 or > MaxPageEntries ? MaxPageEntries : (int)Limit;

    private protected override WireArguments Arguments => new() { Data = After, Limit = Limit };

    /// <summary>Asks by key, so that a directory that is renamed meanwhile is still the one that is listed.</summary>
    public ReadDir Following(DirectoryPage page) => this with { Source = page.Directory.Key, After = page.Entries[^1].Name };

    internal static ReadDir From(FsRequest request) => new(request.Source) { After = request.Data, Limit = request.Limit };

    private protected override Errno CheckArguments() => ArgumentChecks.OfText(After);

    public override FsReply Reply(DirectoryPage result) =>
        new(Errno.Ok) { Attributes = result.Directory, Entries = result.Entries, HasMore = result.HasMore };

    private protected override DirectoryPage ReadResult(FsReply reply) => new(reply.Attributes!, reply.Entries, reply.HasMore);
}

internal sealed record DirectoryPage(InodeAttributes Directory, IReadOnlyList<ListedName> Entries, bool HasMore);
