namespace Bwmms.Storage;

/// <summary>The part of <see cref="IStore.ReserveKeysAsync"/> that is the same in every store.</summary>
internal static class FreshKeys
{
    /// <summary>
    /// Fills up a reservation with never-used numbers from <paramref name="next"/> on. Returns the first number that remains unreserved.
    /// </summary>
    public static ulong Add(List<InodeKey> keys, ulong next, int count, int alignment)
    {
        if (keys.Count >= count)
        {
            return next;
        }

        for (next += ((uint)alignment - (next % (uint)alignment)) % (uint)alignment; keys.Count < count || next % (uint)alignment != 0; next++)
        {
            keys.Add(new InodeKey(next, Generation: 1));
        }

        return next;
    }
}
