namespace Bwmms.Replay;

/// <summary>How the inodes that a trace touches are numbered among those that it does not.</summary>
internal enum Layout
{
    /// <summary>As if the namespace had been copied in, one directory after another.</summary>
    Tree,

    /// <summary>As if many writers had made it over time.</summary>
    Aged,

    /// <summary>At random.</summary>
    Scattered,

    /// <summary>By the listing's inode numbers or, if it has none, in its order.</summary>
    Listing,

    /// <summary>By the inode numbers that the trace itself shows.</summary>
    Logged,
}

/// <summary>Gives each name of a seed its inode number. The untouched inodes are only the gaps between these, so they cost nothing.</summary>
internal static class Layouts
{
    /// <summary>Stores keep a number in a signed 64-bit column, and need room above the highest for new files.</summary>
    public const ulong MaxNumber = 1ul << 62;

    // In a copied tree, a trace is taken to use one in eight of the files of a directory that it uses at all.
    private const int UntouchedForEachFile = 7;

    // In an aged one, a directory gains files in bursts of about this many, while this many other writers take numbers too.
    private const int FilesInABurst = 16;
    private const int Writers = 64;

    private const int DrawsForAMissingName = 4;

    public static IReadOnlyList<Layout> Synthetic { get; } = [Layout.Tree, Layout.Aged, Layout.Scattered];

    public static string NameOf(Layout layout) => layout.ToString().ToLowerInvariant();

    /// <summary>Distinct numbers from 1 to <paramref name="size"/>, in the order of the names. The root has 1.</summary>
    public static ulong[] Number(List<TreeName> names, long size, Layout layout, Random random)
    {
        long untouched = size - names.Count;
        double[] places = layout switch
        {
            Layout.Tree => PlaceAsCopied(names, untouched, random),
            Layout.Aged => PlaceAsAged(names, size, random),
            _ => [.. names.Select(_ => random.NextDouble())],
        };

        // A name's place says what share of the untouched inodes come before it. Adding its rank keeps the numbers apart, however few are left.
        places[0] = -1;
        ulong[] numbers = new ulong[names.Count];
        foreach (var (rank, index) in Enumerable.Range(0, names.Count).OrderBy(index => places[index]).Index())
        {
            numbers[index] = (ulong)(1 + rank + (long)(Math.Clamp(places[index], 0, 1) * untouched));
        }

        return numbers;
    }

    /// <summary>
    /// The listing's own numbers. Only names of one file may share one; a name that the listing lacks, or whose number is taken because
    /// the listing crosses file systems, gets a free one at random.
    /// </summary>
    public static ulong[] AsListed(List<TreeName> names, ListingSummary listing, Random random)
    {
        var (numbers, taken) = KeepRealNumbers(names, node => node.ListedAs);
        ulong last = listing.HighestNumber;
        foreach (int index in Enumerable.Range(0, names.Count).Where(index => numbers[index] == 0))
        {
            ulong free = Enumerable.Range(0, DrawsForAMissingName).Select(_ => (ulong)random.NextInt64(1, (long)listing.HighestNumber + 1))
                .FirstOrDefault(number => taken.TryAdd(number, NodeKind.Unknown));
            numbers[index] = free != 0 ? free : ++last;
        }

        return numbers;
    }

    /// <summary>
    /// The log's own numbers. A name whose number the log never shows gets the next free number after its directory's, since file systems
    /// tend to number a directory and its files together.
    /// </summary>
    public static ulong[] AsLogged(List<TreeName> names)
    {
        var (numbers, taken) = KeepRealNumbers(names, node => node.LoggedAs);

        // For each number that a search has passed over, where to go on from. It keeps the searches of many neighbours short.
        Dictionary<ulong, ulong> skipTo = [];
        List<ulong> passed = [];
        foreach (int index in Enumerable.Range(0, names.Count).Where(index => numbers[index] == 0))
        {
            ulong free = numbers[names[index].Parent];
            for (; !taken.TryAdd(free, NodeKind.Unknown); free = skipTo.GetValueOrDefault(free, free + 1))
            {
                passed.Add(free);
            }

            passed.ForEach(number => skipTo[number] = free + 1);
            passed.Clear();
            numbers[index] = free;
        }

        return numbers;
    }

    /// <summary>A name has 0 if its real number is unknown, or taken by anything but another name of a file.</summary>
    private static (ulong[] Numbers, Dictionary<ulong, NodeKind> Taken) KeepRealNumbers(List<TreeName> names, Func<SeedNode, ulong> realNumber)
    {
        ulong[] numbers = new ulong[names.Count];
        Dictionary<ulong, NodeKind> taken = new() { [numbers[0] = 1] = NodeKind.Directory };
        foreach (var (index, (_, _, node)) in names.Index().Skip(1).Where(name => realNumber(name.Item.Node) != 0))
        {
            ulong number = realNumber(node);
            bool isFree = taken.TryAdd(number, node.Kind) || (node.Kind, taken[number]) is (NodeKind.File, NodeKind.File);
            numbers[index] = isFree ? number : 0;
        }

        return (numbers, taken);
    }

    /// <summary>A directory's files follow it closely. The other untouched inodes are whole subtrees, between directories.</summary>
    private static double[] PlaceAsCopied(List<TreeName> names, long untouched, Random random)
    {
        int directories = names.Count(name => name.IsDirectory);
        double beforeFile = Math.Min(UntouchedForEachFile, (double)untouched / names.Count);
        double beforeDirectory = (untouched - (beforeFile * (names.Count - directories))) / directories;
        double[] gaps = [.. names.Select(name => Exponential(random) * (name.IsDirectory ? beforeDirectory : beforeFile))];

        // The root's gap lies after the last name.
        double all = Math.Max(gaps.Sum(), double.Epsilon);
        double before = -gaps[0];
        return Array.ConvertAll(gaps, gap => (before += gap) / all);
    }

    /// <summary>A place is a moment in the life of the file system. A directory is made after its parent, and mostly soon after.</summary>
    private static double[] PlaceAsAged(List<TreeName> names, long size, Random random)
    {
        double[] places = new double[names.Count];
        for (int i = 1; i < names.Count; i++)
        {
            double parent = places[names[i].Parent];
            bool isSameBurst = !names[i].IsDirectory && !names[i - 1].IsDirectory && random.Next(FilesInABurst) > 0;
            double next = places[i - 1] + (Exponential(random) * Writers / size);
            places[i] = isSameBurst && next < 1 ? next : parent + ((1 - parent) * Math.Pow(random.NextDouble(), 3));
        }

        return places;
    }

    private static double Exponential(Random random) => -Math.Log(1 - random.NextDouble());
}
