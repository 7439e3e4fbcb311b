namespace Bwmms.Verification;

/// <summary>One token game on a net. It ends at the first step that the net forbids or is too small for, and ignores all that follows.</summary>
internal sealed class FiringSequence(NetSteps net)
{
    private const int StepsShown = 12;

    private UInt128 _marking = net.Start;

    public List<string> Fired { get; } = [];

    /// <summary>What the code did and the net forbids.</summary>
    public string? Violation { get; private set; }

    /// <summary>The bound of the net that the run went beyond. That is no fault of the code's.</summary>
    public string? BoundLeft { get; private set; }

    public bool HasEnded => Violation is not null || BoundLeft is not null;

    public bool Has(string place) => net.Has(_marking, place);

    public bool CanFire(string step) => net.After(_marking, step) is not null;

    public void Fire(string step)
    {
        if (HasEnded)
        {
            return;
        }

        if (net.After(_marking, step) is { } next)
        {
            _marking = next;
            Fired.Add(step);
        }
        else
        {
            Forbid($"{step} is not enabled");
        }
    }

    /// <summary>For a step that cannot be seen, and so is taken to have happened if the net allows it.</summary>
    public void FireIfEnabled(string step)
    {
        if (CanFire(step))
        {
            Fire(step);
        }
    }

    /// <summary>For what the code has been seen to have, which the net must have too.</summary>
    public void Expect(string place)
    {
        if (!Has(place))
        {
            Forbid($"the code has {place}");
        }
    }

    public void Forbid(string what)
    {
        if (!HasEnded)
        {
            Violation = $"{what}. The last steps: {string.Join(", ", Fired.TakeLast(StepsShown))}. The marking: {net.Describe(_marking)}";
        }
    }

    public void LeaveBounds(string bound) => BoundLeft = HasEnded ? BoundLeft : bound;
}
