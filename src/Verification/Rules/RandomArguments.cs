using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Random arguments for a <see cref="Rule"/> to draw. They come from small sets, so that operations collide.</summary>
internal sealed class RandomArguments(SimWorld world)
{
    public bool Chance(double probability) => world.Chance(probability);

    public T Of<T>(params T[] choices) => world.Pick(choices);

    /// <summary>In the first two chunks. Seldom across the end of the first, since a whole chunk is slow to hash.</summary>
    public long Offset() => world.Random.Next(12) + (Chance(0.04) ? Limits.ChunkBytes - 8 : Of(0, 0, 0, Limits.ChunkBytes));

    /// <summary>Some are zeros, which make a hole.</summary>
    public byte[] Bytes()
    {
        byte[] bytes = new byte[world.Random.Next(1, 10)];
        world.Random.NextBytes(Chance(0.15) ? [] : bytes);
        return bytes;
    }

    public byte[] XattrName() => Encoding.UTF8.GetBytes(Of("user.a", "user.b"));

    /// <summary>Mostly one that the file has.</summary>
    public uint Version(ReferenceInode file) =>
        file.Versions.IsEmpty || Chance(0.1) ? (uint)world.Random.Next(1, (int)file.LastVersion + 2) : Of([.. file.Versions.Keys]);

    public Operation NowAndThenFrozen(Operation operation, ReferenceInode file) =>
        Chance(file.Versions.IsEmpty ? 0.05 : 0.5) ? Frozen(operation, file) : operation;

    /// <summary>A version is named by its own key, or by its file's path and its number.</summary>
    public Operation Frozen(Operation operation, ReferenceInode file) => operation.Source.Path.IsEmpty
        ? operation with { Source = operation.Source.Start with { Version = Version(file) } }
        : operation with { Version = Version(file) };
}
