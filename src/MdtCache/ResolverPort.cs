namespace Bwmms.MdtCache;

/// <summary>Lets a user's <see cref="IHostResolver"/> stand in for the balancer.</summary>
internal sealed class ResolverPort(MetadataTable table, IHostResolver resolver) : IBalancerPort
{
    public void Ask(InodeKey key, Intent intent, InodeKey near) => _ = ResolveAsync(key);

    public void Release(InodeKey key, ulong grant, Giving giving) => resolver.Release(key, grant);

    private async Task ResolveAsync(InodeKey key)
    {
        HostDecision decision;
        try
        {
            decision = await resolver.ResolveAsync(key).ConfigureAwait(false);
        }
        catch (Exception error)
        {
            table.Fail(key, error);
            return;
        }

        table.Accept(key, decision);
    }
}
