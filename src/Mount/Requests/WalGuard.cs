using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Keeps an SQLite database in WAL mode to one mount at a time.</summary>
/// <remarks>
/// Such a database's users share its <c>-shm</c> file as memory, and two kernels' mappings are not one memory, so two mounts would lose rows.
/// 1. Before SQLite uses that file, it tests the lock on one byte of it, and gives up with an I/O error if the test fails.
/// 2. On that test, the process gets a shared lock on a far byte that stands for this mount. It ends when the process closes the file.
/// 3. The test fails if any other far byte is locked. Each mount locks before it looks, so two cannot both pass.
/// </remarks>
internal static class WalGuard
{
    /// <summary>SQLite's "dead man switch".</summary>
    private const long TestedByte = 128;

    private const long FirstFarByte = 1L << 62;

    public static bool IsIndexName(ReadOnlySpan<byte> name) => name.EndsWith("-shm"u8);

    public static bool Applies(KernelFile file, AdvisoryLock tested) =>
        file.Inode.IsWalIndex && tested is { IsFlock: false, Kind: AdvisoryKind.Exclusive, First: TestedByte, Last: TestedByte };

    /// <summary>Gives EBUSY if another mount is using the database.</summary>
    public static async ValueTask<Errno> EnterAsync(KernelFile file, AdvisoryLock tested, ulong client, CancellationToken abandoned)
    {
        long ownByte = FirstFarByte + 1 + (long)(client >> 3);
        var own = tested with { Kind = AdvisoryKind.Shared, First = ownByte, Last = ownByte };
        file.NoteLockOwner(own.Owner);
        var errno = await file.Open.SetLockAsync(own, abandoned);
        foreach (var (first, last) in new[] { (FirstFarByte, ownByte - 1), (ownByte + 1, long.MaxValue) })
        {
            if (errno == Errno.Ok)
            {
                var test = await file.Open.TestLockAsync(tested with { First = first, Last = last }, abandoned);
                errno = test.Value is { Conflict: not null } ? Errno.EBUSY : test.Errno;
            }
        }

        // A process that stays after its refusal must not keep others out.
        _ = errno == Errno.EBUSY ? await file.Open.SetLockAsync(own with { Kind = AdvisoryKind.Unlock }, abandoned) : errno;
        return errno;
    }
}
