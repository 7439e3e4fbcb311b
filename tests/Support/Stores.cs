using Bwmms.Storage;

namespace Bwmms.Tests;

internal static class Stores
{
    /// <summary>Calls a store again until it answers, as a server does.</summary>
    public static async Task<T> EventuallyAsync<T>(Func<ValueTask<T>> call)
    {
        T result = default;
        await Eventually.HoldsAsync(async () => await ErrorOfAsync(async () => result = await call()) is null);
        return result;
    }

    /// <summary>Calls a store until it fails for this cause. No call may succeed.</summary>
    public static Task RefusesAsync<T>(Func<ValueTask<T>> call, string cause) => Eventually.HoldsAsync(async () =>
        (await Assert.ThrowsAsync<StoreException>(async () => await call())).Message.Contains(cause, StringComparison.Ordinal));

    public static async Task<string?> ErrorOfAsync(Func<Task> call)
    {
        try
        {
            await call();
            return null;
        }
        catch (StoreException error)
        {
            return error.Message;
        }
    }

    /// <summary>A batch that writes one file's row.</summary>
    public static WriteBatch WithFile(uint incarnation, ulong ino) =>
        new(incarnation, (long)ino) { Inodes = { [ino] = new InodeRow(new InodeKey(ino, 1), InodeKind.File) { LinkCount = 1 } } };
}
