using Bwmms.BalancerServer;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Tests;

public class GmdtTests
{
    [Theory]
    [InlineData(4)]
    [InlineData(Ranges.AutoSize)]
    public async Task A_key_that_is_granted_again_while_a_report_is_being_settled_stays_granted(int grantSize)
    {
        var node = Node.Real();
        await node.Strand.Enter();
        var table = new Gmdt(term: 1, new Placement(PlacementPolicy.Affinity), new Ranges(grantSize));
        var (holder, taker, key) = (new Member(node, 1), new Member(node, 2), new InodeKey(5, 1));
        table.Attach(holder);
        table.Attach(taker);
        table.Answer(holder, new Ask(table.Ranges.Of(key.Ino), Intent.Take, default));
        var range = table.GrantFor(key).Value;

        // The holder's question waits for the range's recall. Its keep arrives, and its releases are lost with the connection.
        table.Move(range, taker);
        table.Answer(holder, new Ask(key, Intent.Place, default));
        table.Keep(holder, new Holding(key, 1));
        table.Detach(holder);
        holder.Session++;

        // Its report names neither. Freeing the range answers the question, with a new grant of the key.
        table.Attach(holder);
        Assert.Equal((taker, holder), (table.HostOf(range), table.HostOf(key)));
    }
}
