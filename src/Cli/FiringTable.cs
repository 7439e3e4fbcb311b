using Spectre.Console;

namespace Bwmms.Cli;

/// <summary>How often each transition of the lifecycle net fired.</summary>
internal static class FiringTable
{
    public static void Print(Terminal terminal, IEnumerable<KeyValuePair<string, long>> firings)
    {
        var table = new Table().Border(TableBorder.Rounded).AddColumn("transition").AddColumn(new TableColumn("fired").RightAligned());
        foreach (var (name, count) in firings)
        {
            table.AddRow(name, $"{count:N0}");
        }

        terminal.Console.Write(table);
    }
}
