namespace Bwmms.Mount;

internal sealed record MountOptions
{
    /// <summary>The directory of the file system that the mount shows.</summary>
    public InodeKey Root { get; init; } = InodeKey.Root;

    /// <summary>What <c>df</c> and <c>/proc/mounts</c> show as the mount's source.</summary>
    public string Source { get; init; } = "bwmms";

    /// <summary>Options that libfuse or the kernel carries out, such as <c>allow_other</c> and <c>ro</c>.</summary>
    public IReadOnlyList<string> KernelOptions { get; init; } = [];
}
