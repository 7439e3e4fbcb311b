namespace Bwmms.Replay;

/// <summary>
/// Works out which process each call in one strace output belongs to. On a terminal, strace prints no pid while it follows only one
/// process. A child's calls also often appear before its parent's fork has returned, so they wait here until the parent is known.
/// </summary>
/// <param name="firstPid">The process that lines without a pid start with.</param>
internal sealed class ProcessRoll(int firstPid)
{
    private const int MaxHeldCalls = 100_000;

    private readonly HashSet<int> _known = [];
    private readonly HashSet<int> _attached = [];
    private readonly HashSet<int> _forking = [];
    private readonly Dictionary<int, List<StraceCall>> _held = [];
    private int _heldCalls;
    private bool _firstIsNameless;
    private int _firstAlias;

    public Queue<StraceCall> Ready { get; } = new();

    public void Attached(int pid) => _attached.Add(pid);

    public int Identify(StraceLine line, Func<int, bool> hasUnfinishedCall)
    {
        if (line.Pid == 0)
        {
            _firstIsNameless |= _known.Count == 0;
            return line.IsResumption && _known.Any(hasUnfinishedCall) ? _known.First(hasUnfinishedCall)
                : _known.Count == 0 || _known.Contains(firstPid) ? Know(firstPid)
                : _known.Min();
        }

        // A pid that no fork accounts for is the first process's own. While that is forking, it can only resume.
        bool isStranger = !_known.Contains(line.Pid) && !_attached.Contains(line.Pid) && !_held.ContainsKey(line.Pid);
        if (_firstIsNameless && isStranger && (_forking.Count == 0 || line.IsResumption))
        {
            (_firstIsNameless, _firstAlias) = (false, line.Pid);
        }

        if (line.Pid != _firstAlias && !_known.Contains(line.Pid) && _forking.Count > 0)
        {
            _held.TryAdd(line.Pid, []);
        }

        return line.Pid == _firstAlias ? firstPid : _held.ContainsKey(line.Pid) ? line.Pid : Know(line.Pid);
    }

    public void SetForking(int pid, bool isForking)
    {
        _ = isForking ? _forking.Add(pid) : _forking.Remove(pid);
        if (_held.Count > 0 && (_forking.Count == 0 || _heldCalls > MaxHeldCalls))
        {
            ReleaseAll();
        }
    }

    public void Add(StraceCall call)
    {
        if (_held.TryGetValue(call.Pid, out var calls))
        {
            calls.Add(call);
            _heldCalls++;
            return;
        }

        Ready.Enqueue(call);
        if (call.Name == StraceCall.Exit)
        {
            _known.Remove(call.Pid);
            _attached.Remove(call.Pid);
        }
        else if (call.Child != 0)
        {
            Release(call.Child);
        }
    }

    public void ReleaseAll()
    {
        while (_held.Count > 0)
        {
            Release(_held.Keys.First());
        }
    }

    private int Know(int pid)
    {
        _known.Add(pid);
        return pid;
    }

    private void Release(int pid)
    {
        if (_held.Remove(Know(pid), out var calls))
        {
            _heldCalls -= calls.Count;
            calls.ForEach(Add);
        }
    }
}
