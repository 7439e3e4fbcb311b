namespace Bwmms.Replay;

/// <summary>One name in an <see cref="InodeTree"/>. A file with hard links has several.</summary>
internal sealed class InodeName
{
    private Dictionary<string, InodeName>? _children;

    /// <summary>Null for the root, and once the name has been removed.</summary>
    public InodeName? Parent { get; private set; }

    public string Name { get; private set; } = "";

    /// <summary>0 until the log shows it.</summary>
    public ulong Number { get; set; }

    /// <summary>An older name of the same inode.</summary>
    public InodeName? OtherName { get; set; }

    /// <summary>The number of the record that created this name, or 0 if the name existed before the log began.</summary>
    public long MadeAt { get; init; }

    /// <summary>Where it was before the log began; null for the root, and if the log made it.</summary>
    public (InodeName Directory, string Name)? Origin { get; init; }

    /// <summary>Set on a placeholder in <c>/.inodes</c> once the log has shown its inode's real name.</summary>
    public InodeName? ReplacedBy { get; private set; }

    public bool IsSymlink { get; init; }

    public InodeName? Find(string name) => _children?.GetValueOrDefault(name);

    /// <summary>Moves this name, and replaces any name that is already at the destination.</summary>
    public InodeName MoveTo(InodeName directory, string name)
    {
        Remove();
        directory.Find(name)?.Remove();
        (Parent, Name) = (directory, name);
        return (directory._children ??= [])[name] = this;
    }

    public void Remove()
    {
        Parent?._children!.Remove(Name);
        Parent = null;
    }

    public void ReplaceBy(InodeName named)
    {
        _children?.Values.ToList().ForEach(child => child.MoveTo(named, child.Name));
        Remove();
        ReplacedBy = named;
    }
}
