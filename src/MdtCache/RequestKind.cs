namespace Bwmms.MdtCache;

/// <summary>Why an entry is held. An entry counts its requests in progress by kind.</summary>
public enum RequestKind
{
    /// <summary>Reads the inode or a name in it.</summary>
    Lookup = 0,

    /// <summary>Changes attributes, or adds a new inode to a directory.</summary>
    Modify = 1,

    /// <summary>Removes a name.</summary>
    Unlink = 2,

    /// <summary>Adds a name for an existing inode.</summary>
    Link = 3,

    /// <summary>Moves a name.</summary>
    Rename = 4,
}
