namespace Bwmms.Cli;

/// <summary>The generic options of a mount, which the kernel carries out. The values are those of <c>mount(2)</c>.</summary>
[Flags]
internal enum KernelFlags
{
    None = 0,
    ReadOnly = 1,
    NoSetId = 2,
    NoDevices = 4,
    NoExec = 8,
    Sync = 16,
    DirectorySync = 128,
    NoLinkFollowing = 256,
    NoAccessTime = 1024,

    /// <summary>What libfuse starts from.</summary>
    OfFuse = NoSetId | NoDevices,
}

internal static class KernelOptions
{
    private static readonly (KernelFlags Flag, string On, string[] Off)[] Known =
    [
        (KernelFlags.ReadOnly, "ro", ["rw"]),
        (KernelFlags.NoSetId, "nosuid", ["suid"]),
        (KernelFlags.NoDevices, "nodev", ["dev"]),
        (KernelFlags.NoExec, "noexec", ["exec"]),
        (KernelFlags.Sync, "sync", ["async"]),
        (KernelFlags.DirectorySync, "dirsync", []),
        (KernelFlags.NoLinkFollowing, "nosymfollow", ["symfollow"]),
        (KernelFlags.NoAccessTime, "noatime", ["atime", "relatime", "strictatime"]),
    ];

    public static IEnumerable<string> Names => Known.SelectMany(known => known.Off.Prepend(known.On));

    /// <summary>The flags after one more option, or null if it is not one of the kernel's.</summary>
    public static KernelFlags? With(this KernelFlags flags, string option) =>
        Array.Find(Known, known => known.On == option || known.Off.Contains(option)) is { On: not null } found
            ? found.On == option ? flags | found.Flag : flags & ~found.Flag
            : null;

    /// <summary>The options that lead from <see cref="KernelFlags.OfFuse"/> to these flags.</summary>
    public static string[] Options(this KernelFlags flags) =>
    [
        .. Known.Where(known => flags.HasFlag(known.Flag) != KernelFlags.OfFuse.HasFlag(known.Flag))
            .Select(known => flags.HasFlag(known.Flag) ? known.On : known.Off[0]),
    ];

    public static (bool Ok, KernelFlags Flags) Parse(string list) =>
        list.Split(',', StringSplitOptions.RemoveEmptyEntries).Aggregate((KernelFlags?)KernelFlags.OfFuse, (flags, option) => flags?.With(option))
            is { } parsed ? (true, parsed) : default;
}
