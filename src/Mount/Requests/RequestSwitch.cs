using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Hands each of the kernel's requests to the method that reads its arguments and answers it.</summary>
internal static class RequestSwitch
{
    public static ValueTask ServeAsync(MountedFileSystem fs, FuseRequest request) => request.Opcode switch
    {
        FuseOpcode.Init => fs.Handshake.AnswerAsync(request),
        FuseOpcode.Interrupt => fs.InterruptAsync(request.Read<InterruptIn>().Unique),
        FuseOpcode.Forget or FuseOpcode.BatchForget => fs.Names.ForgetAsync(request),

        FuseOpcode.Lookup => fs.Names.LookUpAsync(request),
        FuseOpcode.MkNod => fs.Names.MakeNodeAsync(request),
        FuseOpcode.MkDir => fs.Names.MakeDirectoryAsync(request),
        FuseOpcode.Symlink => fs.Names.SymlinkAsync(request),
        FuseOpcode.Link => fs.Names.LinkAsync(request),
        FuseOpcode.Unlink => fs.AnswerAsync(request, new Unlink(fs.At(request.Node, request.ReadName()))),
        FuseOpcode.RmDir => fs.AnswerAsync(request, new RmDir(fs.At(request.Node, request.ReadName()))),
        FuseOpcode.Rename => fs.Names.RenameAsync(request, new Rename2In(request.Read<RenameIn>().NewDir)),
        FuseOpcode.Rename2 => fs.Names.RenameAsync(request, request.Read<Rename2In>()),

        FuseOpcode.GetAttr => fs.Attributes.GetAsync(request),
        FuseOpcode.SetAttr => fs.Attributes.SetAsync(request),
        FuseOpcode.ReadLink => fs.Attributes.ReadLinkAsync(request),
        FuseOpcode.StatFs => fs.Attributes.ReadSpaceAsync(request),

        FuseOpcode.SetXattr => fs.Xattrs.SetAsync(request),
        FuseOpcode.GetXattr => fs.Xattrs.GetAsync(request),
        FuseOpcode.ListXattr => fs.Xattrs.ListAsync(request),
        FuseOpcode.RemoveXattr => fs.Xattrs.RemoveAsync(request),

        FuseOpcode.Open => fs.Files.OpenAsync(request),
        FuseOpcode.Create => fs.Files.CreateAsync(request),
        FuseOpcode.TmpFile => fs.Files.CreateUnnamedAsync(request),
        FuseOpcode.Flush => fs.Files.FlushAsync(request),
        FuseOpcode.Fsync => fs.Files.SyncAsync(request),
        FuseOpcode.FsyncDir => fs.Files.SyncDirectoryAsync(request),
        FuseOpcode.Release => fs.Files.ReleaseAsync(request),

        FuseOpcode.Read => fs.Contents.ReadAsync(request),
        FuseOpcode.Write => fs.Contents.WriteAsync(request),
        FuseOpcode.Fallocate => fs.Contents.AllocateAsync(request),
        FuseOpcode.Lseek => fs.Contents.SeekAsync(request),

        FuseOpcode.OpenDir => fs.Listings.OpenAsync(request),
        FuseOpcode.ReadDir => fs.Listings.ReadAsync(request, request.Read<ReadIn>()),
        FuseOpcode.ReleaseDir => fs.Listings.ReleaseAsync(request),

        FuseOpcode.GetLk => fs.Locks.TestAsync(request),
        FuseOpcode.SetLk or FuseOpcode.SetLkW => fs.Locks.SetAsync(request),
        _ => RefuseAsync(request),
    };

    /// <summary>After ENOSYS the kernel does without that kind of request, and sends no more of them.</summary>
    private static ValueTask RefuseAsync(FuseRequest request)
    {
        request.Reply(MountErrno.ENOSYS);
        return default;
    }
}
