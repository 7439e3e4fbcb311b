namespace Bwmms.Storage;

/// <summary>Reads libpq's connection service files: a line <c>[NAME]</c> begins a service, and lines <c>name=value</c> follow.</summary>
internal static class PostgresServiceFile
{
    private const int MaxBytes = 1 << 20;

    /// <summary>The settings of a service, from the user's file or else the system's.</summary>
    public static List<Setting> Read(string service, Func<string, string?> environment)
    {
        string? named = environment("PGSERVICEFILE");
        string? users = named ?? (OperatingSystem.IsWindows()
            ? Within(environment("APPDATA"), "postgresql/.pg_service.conf")
            : Within(environment("HOME"), ".pg_service.conf"));

        // libpq has the system's folder compiled in. These are Debian's and Red Hat's.
        string[] folders = environment("PGSYSCONFDIR") is { } folder ? [folder] : ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/etc"];
        string[] files = [.. folders.Select(system => Within(system, "pg_service.conf")).Prepend(users).OfType<string>()];
        return files.Where(file => file == named || File.Exists(file)).Select(file => Find(service, file)).FirstOrDefault(found => found is not null)
            ?? throw new StoreException($"the PostgreSQL service that is named is in none of these files: {string.Join(", ", files)}");
    }

    private static string? Within(string? folder, string name) => folder is null ? null : Path.Join(folder, name);

    private static List<Setting>? Find(string service, string file)
    {
        List<Setting>? settings = null;
        foreach (var (index, line) in ReadLines(file).Select(line => line.Trim()).Index().Where(line => line.Item is not ([] or ['#', ..])))
        {
            if (line.StartsWith('['))
            {
                if (settings is not null)
                {
                    break;
                }

                settings = line.StartsWith($"[{service}]", StringComparison.Ordinal) ? [] : null;
            }
            else
            {
                settings?.Add(Parse(line, $"{file}, line {index + 1}"));
            }
        }

        return settings;
    }

    private static Setting Parse(string line, string place) => line.Split('=', 2, StringSplitOptions.TrimEntries) switch
    {
        ["service", _] => throw new StoreException($"{place}: a service cannot name another"),
        [var name, var value] => PostgresParameters.IsKnown(name) ? new Setting(name, value, place) : throw PostgresParameters.Unknown(place),
        _ => throw new StoreException($"{place}: expected name=value"),
    };

    private static string[] ReadLines(string file)
    {
        try
        {
            using var reader = new StreamReader(file);
            char[] text = new char[MaxBytes + 1];
            int length = reader.ReadBlock(text);
            return length > MaxBytes
                ? throw new IOException("it is larger than 1 MiB")
                : new string(text, 0, length).ReplaceLineEndings("\n").Split('\n');
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new StoreException($"cannot read the PostgreSQL service file {file}: {error.Message}");
        }
    }

    public sealed record Setting(string Name, string Value, string Place);
}
