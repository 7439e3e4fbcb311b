using System.Text;
using Bwmms.MetadataServer;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>Checks invariant 1 for replicas of names: after every commit, each replica that its holder would use must match the store.</summary>
internal static class ReplicaAudit
{
    public static void Check(SimWorld world, MemoryStore store, IEnumerable<Incarnation> servers)
    {
        foreach (var server in servers)
        {
            foreach (var (directory, entry, _, _) in server.Replicas.Usable.Where(replica => !replica.Entry.Name.IsEmpty))
            {
                if (store.FindEntry(directory.Ino, entry.Name)?.Child != entry.Key)
                {
                    world.Violate($"invariant 1: server {server.Id} would use its replica of {directory}:{Encoding.UTF8.GetString(entry.Name.Span)}, "
                        + $"which no longer leads to {entry.Key}");
                }
            }
        }
    }
}
