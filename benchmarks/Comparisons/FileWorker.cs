using System.Runtime.InteropServices;

namespace Bwmms.Benchmarks;

/// <summary>
/// A process that does what each line of its input says, to many files, with one system call for each. .NET's own file
/// calls would add a lock and a stat to every open.
/// </summary>
internal static partial class FileWorker
{
    public const int Files = 1000;

    public static int Run()
    {
        byte[] attributes = new byte[256];
        while (Console.ReadLine()?.Split(' ', 2) is [var verb, var directory])
        {
            for (int i = 0; i < Files; i++)
            {
                string path = $"{directory}/f{i}";
                int result = verb switch
                {
                    "create" => Close(Create(path, 0b110_100_100)),
                    "rename" => Rename(path, path + "x"),
                    "unlink" => Unlink(path + "x"),
                    _ => Stat(path, attributes),
                };
                if (result != 0)
                {
                    return 1;
                }
            }

            Console.WriteLine("done");
        }

        return 0;
    }

    [LibraryImport("libc", EntryPoint = "creat", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Create(string path, int mode);

    [LibraryImport("libc", EntryPoint = "close")]
    private static partial int Close(int descriptor);

    [LibraryImport("libc", EntryPoint = "rename", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Rename(string from, string to);

    [LibraryImport("libc", EntryPoint = "unlink", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Unlink(string path);

    [LibraryImport("libc", EntryPoint = "stat", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Stat(string path, Span<byte> attributes);
}
