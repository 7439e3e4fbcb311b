using System.CommandLine;

namespace Bwmms.Cli;

/// <summary>Sorts mount options into the kernel's flags and those of <c>bwmms mount</c>. Of two that clash, the later wins.</summary>
internal sealed class FstabOptions
{
    /// <summary>By line: meant for mount(8) and systemd; about what this file system lacks; shown by the kernel for any FUSE mount.</summary>
    private static readonly HashSet<string> WithoutEffect =
    [
        "defaults", "auto", "noauto", "_netdev", "nofail", "comment", "user", "nouser", "users", "nousers", "owner", "noowner", "group", "nogroup",
        "norelatime", "nostrictatime", "diratime", "nodiratime", "lazytime", "nolazytime", "iversion", "noiversion", "nomand", "silent", "loud",
        "default_permissions", "user_id", "group_id",
    ];

    /// <summary>The helper sets these flags itself.</summary>
    private static readonly Dictionary<string, string> Reserved = new()
    {
        ["--connect"] = "the servers go in the source, as HOST:PORT:/SUBDIR",
        ["--subdir"] = "the directory goes in the source, as HOST:PORT:/SUBDIR",
        ["--fsname"] = "mount -a knows a mount by its source",
        ["--kernel-options"] = "give each as an option of its own",
        ["--background"] = "for the foreground, run bwmms mount",
    };

    private readonly Command _mount;

    public FstabOptions(Command mount, HelperArguments arguments)
    {
        _mount = mount;
        foreach (string option in arguments.Options)
        {
            string[] parts = option.Split('=', 2);
            if (!Read(parts[0], parts.ElementAtOrDefault(1)))
            {
                // The value is not repeated, since it may be a token.
                Unknown.Add(arguments.IsSloppy ? parts[0] : throw new UsageException($"unknown mount option '{parts[0]}'; see 'man mount.bwmms'"));
            }
        }
    }

    /// <summary>mount(8) never passes on <c>suid</c> or <c>dev</c>, because they are its defaults. Only root may have them.</summary>
    public KernelFlags Kernel { get; private set; } = Environment.IsPrivilegedProcess ? KernelFlags.None : KernelFlags.OfFuse;

    /// <summary>The value for each flag of <c>bwmms mount</c>, such as <c>--hard</c>. That of a switch is <c>true</c> or <c>false</c>.</summary>
    public Dictionary<string, string> Flags { get; } = [];

    public bool IsRemount { get; private set; }

    public List<string> Unknown { get; } = [];

    private bool Read(string name, string? value)
    {
        switch (name, value)
        {
            case (_, null) when Kernel.With(name) is { } flags:
                Kernel = flags;
                return true;
            case ("read-only", null):
                return Read("ro", null);
            case ("soft", null):
                return ReadFlag("hard", "false");
            case ("remount", null):
                IsRemount = true;
                return true;
            default:
                return WithoutEffect.Contains(name) || name is ['x' or 'X', '-', ..] || ReadFlag(name, value);
        }
    }

    private bool ReadFlag(string name, string? value)
    {
        string flag = "--" + name.Replace('_', '-');
        if (Reserved.TryGetValue(flag, out string? instead))
        {
            throw new UsageException($"'{name}' is not a mount option: {instead}");
        }

        if (_mount.Options.Append(Settings.NewOption()).FirstOrDefault(option => option.Name == flag) is not { } option)
        {
            return false;
        }

        string source = $"mount option '{name}'";
        if (option is Option<bool>)
        {
            Flags[flag] = value is null || Settings.IsOn(source, value) ? "true" : "false";
        }
        else
        {
            Flags[flag] = string.IsNullOrEmpty(value) ? throw new UsageException($"{source} needs a value: {name}={option.HelpName}") : value;
            Settings.Check(option, source, value);
        }

        return true;
    }
}
