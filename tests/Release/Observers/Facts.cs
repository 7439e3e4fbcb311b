using System.Text;

namespace Bwmms.Tests;

/// <summary>
/// What has been observed of a build: for each subject, a set of facts, each one word. A file of them has lines of the form
/// <c>subject: fact fact</c>. A later build may add subjects and facts, and must keep the ones that a release had.
/// </summary>
internal sealed class Facts
{
    private const int Columns = 150;

    private readonly OrderedDictionary<string, List<string>> _facts = [];

    public IEnumerable<string> Subjects => _facts.Keys;

    public IReadOnlyList<string> this[string subject] => _facts.GetValueOrDefault(subject) ?? [];

    public static Facts Load(string path) => Parse(File.ReadLines(path));

    public static Facts Parse(IEnumerable<string> lines)
    {
        var facts = new Facts();
        foreach (string line in lines)
        {
            int colon = line.LastIndexOf(": ", StringComparison.Ordinal);
            facts.Add(line[..colon], line[(colon + 2)..].Split(' '));
        }

        return facts;
    }

    public void Add(string subject, params IEnumerable<string> facts) =>
        _facts[subject] = [.. this[subject].Union(facts.Select(fact => fact.Replace(" ", "%20", StringComparison.Ordinal)))];

    /// <summary>The value in the subject's fact <c>name=value</c>.</summary>
    public string Value(string subject, string name) =>
        this[subject].Single(fact => fact.StartsWith($"{name}=", StringComparison.Ordinal))[(name.Length + 1)..];

    public void Save(string path)
    {
        var text = new StringBuilder();
        foreach (var (subject, facts) in _facts.Where(pair => pair.Value.Count > 0))
        {
            string line = $"{subject}: {facts[0]}";
            foreach (string fact in facts.Skip(1))
            {
                bool fits = line.Length + 1 + fact.Length <= Columns;
                text.Append(fits ? "" : line + "\n");
                line = fits ? $"{line} {fact}" : $"{subject}: {fact}";
            }

            text.Append(line).Append('\n');
        }

        File.WriteAllText(path, text.ToString());
    }

    /// <summary>Fails, and lists what has gone, unless every one of these facts is among <paramref name="today"/>'s.</summary>
    public void AssertKeptBy(Facts today)
    {
        Assert.NotEmpty(_facts);
        List<string> gone =
        [
            .. from subject in Subjects
               let lost = this[subject].Except(today[subject]).ToList()
               where lost.Count > 0
               select $"{subject}: lost [{string.Join(' ', lost)}], gained [{string.Join(' ', today[subject].Except(this[subject]))}]",
        ];
        Assert.True(gone.Count == 0, $"Today's build differs from the release:\n{string.Join('\n', gone)}");
    }
}
