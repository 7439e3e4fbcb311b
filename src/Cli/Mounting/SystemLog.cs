using System.Runtime.InteropServices;
using System.Text;

namespace Bwmms.Cli;

/// <summary>Sends each line to syslog, which under systemd is the journal. A line of text is marked with the mount that it is about.</summary>
internal sealed class SystemLog : TextWriter
{
    private const int WithProcessId = 1;
    private const int DaemonFacility = 3 << 3;
    private const int Error = 3;
    private const int Notice = 5;

    private readonly string _directory;
    private readonly StringBuilder _line = new();

    public SystemLog(string directory)
    {
        _directory = SafeText.Escape(directory);

        // libc keeps the name, so it is never freed.
        Posix.OpenLog(Marshal.StringToCoTaskMemUTF8("bwmms"), WithProcessId, DaemonFacility);
    }

    public override Encoding Encoding => Encoding.UTF8;

    public override void Write(char value)
    {
        if (value != '\n')
        {
            _line.Append(value);
            return;
        }

        var (priority, text) = _line.ToString() switch
        {
            ['<', var level, '>', .. var message] => (level - '0', $"{_directory}: {message}"),
            ['{', ..] json => (Notice, json),
            var crash => (Error, $"{_directory}: {crash}"),
        };
        Posix.Log(priority, "%s", text);
        _line.Clear();
    }
}
