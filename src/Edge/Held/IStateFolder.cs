using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>The files that an edge must not lose when it is killed. A name has the form <c>folder/file</c>.</summary>
internal interface IStateFolder : IDisposable
{
    /// <summary>Where an operator finds a file.</summary>
    string PathOf(string name);

    /// <summary>The names in a folder. It blocks, so it is only for starting.</summary>
    /// <exception cref="IOException">It cannot be read.</exception>
    IReadOnlyList<string> List(string folder);

    /// <inheritdoc cref="List"/>
    byte[] Read(string name);

    /// <summary>
    /// Makes a change, after all that were asked for earlier. It completes on the strand: with null once the change is durable, or else with
    /// the reason why it has failed. A crash can leave part of an append, but a replacement happens wholly or not at all.
    /// </summary>
    Task<string?> ApplyAsync(FileChange change);
}

internal abstract record FileChange(string Name);

/// <summary>Makes the file if need be.</summary>
internal sealed record AppendFile(string Name, byte[] Bytes) : FileChange(Name);

/// <summary>Sets the file's contents to these extents, in order, with holes between them.</summary>
internal sealed record ReplaceFile(string Name, IReadOnlyList<Extent> Extents) : FileChange(Name)
{
    public ReplaceFile(string name, byte[] bytes)
        : this(name, [new Extent(0, bytes)])
    {
    }
}

/// <summary>Succeeds if there is no such file.</summary>
internal sealed record DeleteFile(string Name) : FileChange(Name);
