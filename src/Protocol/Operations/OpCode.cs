namespace Bwmms.Protocol;

/// <summary>The number of each operation on the wire. Add to them, and never change or reuse a number.</summary>
internal enum OpCode : byte
{
    Stat = 1,
    ReadLink = 2,
    ReadDirectory = 3,
    SetAttributes = 4,
    Create = 5,
    MakeDirectory = 6,
    Symlink = 7,
    Link = 8,
    Unlink = 9,
    RemoveDirectory = 10,
    Rename = 11,
    Write = 12,
    Open = 13,
    SetExtendedAttribute = 14,
    RemoveExtendedAttribute = 15,
    CreateVersion = 16,
    RestoreVersion = 17,
    DeleteVersion = 18,
    SetAdvisoryLock = 19,
    RenewClaims = 20,
    Sweep = 21,
    Fallocate = 22,
    SetAcl = 23,
    CreateUnnamed = 24,
    ApplyLog = 25,

    Read = 64,
    ReadExtendedAttributes = 65,
    ListVersions = 66,
    TestAdvisoryLock = 67,
    ReadSpace = 68,
    Fingerprint = 69,
    Sync = 70,
    Seek = 71,
    NoteClose = 72,
    LeaseKeys = 73,
}

internal static class OpCodes
{
    /// <summary>What metrics and JSON call the operation. Labels are released, which is why some codes are not named as their types are.</summary>
    public static string Label(this OpCode code) => code == OpCode.RenewClaims ? "Tend" : code.ToString();

    // The switch has no default, so that a code without a case fails the build.
#pragma warning disable CS8524
    /// <summary>Makes the operation from its own arguments. The request's code must be one that is defined.</summary>
    internal static Operation Decode(FsRequest request) => request.Operation switch
    {
        OpCode.Stat => Stat.From(request),
        OpCode.ReadLink => new ReadLink(request.Source),
        OpCode.ReadDirectory => ReadDir.From(request),
        OpCode.SetAttributes => SetAttr.From(request),
        OpCode.Create => Create.From(request),
        OpCode.MakeDirectory => MkDir.From(request),
        OpCode.Symlink => Symlink.From(request),
        OpCode.Link => Link.From(request),
        OpCode.Unlink => new Unlink(request.Source),
        OpCode.RemoveDirectory => new RmDir(request.Source),
        OpCode.Rename => Rename.From(request),
        OpCode.Write => Write.From(request),
        OpCode.Open => new Open(request.Source),
        OpCode.SetExtendedAttribute => SetXattr.From(request),
        OpCode.RemoveExtendedAttribute => RemoveXattr.From(request),
        OpCode.CreateVersion => new CreateVersion(request.Source),
        OpCode.RestoreVersion => new RestoreVersion(request.Source),
        OpCode.DeleteVersion => new DeleteVersion(request.Source),
        OpCode.SetAdvisoryLock => SetLk.From(request),
        OpCode.RenewClaims => RenewClaims.From(request),
        OpCode.Sweep => Sweep.From(request),
        OpCode.Fallocate => Fallocate.From(request),
        OpCode.SetAcl => SetAcl.From(request),
        OpCode.CreateUnnamed => CreateUnnamed.From(request),
        OpCode.ApplyLog => ApplyLog.From(request),
        OpCode.Read => Read.From(request),
        OpCode.ReadExtendedAttributes => new GetXattrs(request.Source),
        OpCode.ListVersions => new ListVersions(request.Source),
        OpCode.TestAdvisoryLock => GetLk.From(request),
        OpCode.ReadSpace => new StatFs(request.Source),
        OpCode.Fingerprint => new GetFingerprint(request.Source),
        OpCode.Sync => Fsync.From(request),
        OpCode.Seek => Seek.From(request),
        OpCode.NoteClose => NoteClose.From(request),
        OpCode.LeaseKeys => LeaseKeys.From(request),
    };
#pragma warning restore CS8524
}
