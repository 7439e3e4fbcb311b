using Bwmms.Edge;

namespace Bwmms.Verification;

/// <summary>
/// An edge's disk, which outlives its processes. A change takes time and can fail, and a process can die in the middle of an append.
/// </summary>
internal sealed class SimDisk(SimWorld world, SimNetwork network)
{
    public SortedDictionary<string, byte[]> Files { get; } = new(StringComparer.Ordinal);

    /// <summary>While it is set, whatever needs room fails.</summary>
    public bool IsFull
    {
        get;
        set => (field, HasBeenFull) = (value, HasBeenFull || value);
    }

    public bool HasBeenFull { get; private set; }

    public IStateFolder OpenFor(SimProcess process) => new Folder(this, world, network, process);

    private sealed class Folder(SimDisk disk, SimWorld world, SimNetwork network, SimProcess process) : IStateFolder
    {
        private readonly Queue<(FileChange Change, TaskCompletionSource<string?> Done)> _waiting = new();
        private bool _isTorn;

        public string PathOf(string name) => name;

        public IReadOnlyList<string> List(string folder) => [.. disk.Files.Keys.Where(name => name.StartsWith(folder, StringComparison.Ordinal))];

        public byte[] Read(string name) => disk.Files[name];

        public Task<string?> ApplyAsync(FileChange change)
        {
            var done = new TaskCompletionSource<string?>(TaskCreationOptions.RunContinuationsAsynchronously);
            _waiting.Enqueue((change, done));
            if (_waiting.Count == 1)
            {
                Begin();
            }

            return done.Task;
        }

        public void Dispose()
        {
        }

        /// <summary>Half of an append is made at once, and stays so if the process dies before the rest.</summary>
        private void Begin()
        {
            _isTorn = _waiting.Peek().Change is AppendFile && !disk.IsFull;
            if (_isTorn && _waiting.Peek().Change is AppendFile append)
            {
                Append(append.Name, append.Bytes.AsSpan(0, append.Bytes.Length / 2));
            }

            world.After(world.UpTo(network.Weather.DiskLatency), () => process.Node.Strand.Post(End));
        }

        private void End()
        {
            var (change, done) = _waiting.Dequeue();
            bool fails = change is AppendFile ? !_isTorn || disk.IsFull : change is ReplaceFile && disk.IsFull;
            world.Log($"{process.Machine}: {change.GetType().Name} {change.Name}{(fails ? " fails" : "")}");
            if (!fails)
            {
                Finish(change);
            }

            done.SetResult(fails ? "the disk is full" : null);
            if (_waiting.Count > 0)
            {
                Begin();
            }
        }

        private void Finish(FileChange change)
        {
            if (change is AppendFile append)
            {
                Append(append.Name, append.Bytes.AsSpan(append.Bytes.Length / 2));
            }
            else if (change is ReplaceFile replace)
            {
                byte[] bytes = disk.Files[replace.Name] = new byte[replace.Extents.Max(extent => extent.End)];
                replace.Extents.ToList().ForEach(extent => extent.CopyTo(0, bytes));
            }
            else
            {
                disk.Files.Remove(change.Name);
            }
        }

        private void Append(string name, ReadOnlySpan<byte> bytes) => disk.Files[name] = [.. disk.Files.GetValueOrDefault(name, []), .. bytes];
    }
}
