namespace Bwmms.Protocol;

/// <summary>
/// One call on the file system. Each has a type of its own, which states its arguments, their checks and wire form, its result, what it
/// changes and the cache lock that it needs. Routing, retries, receipts, locks and caches go by the members here, and so serve every
/// operation alike. CONTRIBUTING.md says how to add one.
/// </summary>
/// <param name="Source">
/// The path to what it is about. Each step of the walk shortens that, so a copy of an operation also records how far it has got.
/// </param>
internal abstract record Operation(WalkCursor Source) : IRequest
{
    private const int MaxOwnLocks = 4;

    // Fields, so that decoding can set them without one more copy.
    private bool _followsLink;
    private bool _isRetry;
    private uint _version;
    private ChangeId _id;
    private IReadOnlyList<Holding> _ownLocks = [];
    private Sparing? _sparing;

    public abstract OpCode Code { get; }

    public abstract Effects Effects { get; }

    /// <summary>Before its last step runs, the host revokes every cache lock that conflicts with this mode.</summary>
    public abstract LockMode Needs { get; }

    /// <summary>The new name of a link or a rename. No other operation has a second path.</summary>
    public virtual WalkCursor Target { get => default; init => throw new InvalidOperationException($"{Code} has no second path."); }

    public virtual bool HasTarget => false;

    /// <summary>For a write-back to a host or an edge, the X grant on <see cref="Source"/> under which it was held.</summary>
    public virtual Holding? WritesBackUnder => null;

    /// <summary>This change cannot take effect twice, even if it is sent again after its receipt has expired.</summary>
    public virtual bool IsIdempotent => false;

    /// <summary>It carries changes that are held nowhere else, so if a node is too old to have it, it is kept for another node.</summary>
    public virtual bool WaitsForSupport => false;

    /// <summary>It is about the last name of <see cref="Source"/>, and not about that name's inode, so the walk ends at the directory.</summary>
    public virtual bool StopsAtParent => false;

    /// <summary>A symbolic link at the end of <see cref="Source"/> is followed.</summary>
    public bool FollowsLink { get => _followsLink; init => _followsLink = value; }

    /// <summary>The frozen version of the file that it is about, or 0 for the live file.</summary>
    public uint Version { get => _version; init => _version = value; }

    /// <summary>Set by the client on each change, and the same in every try of it.</summary>
    public ChangeId Id { get => _id; init => _id = value; }

    /// <summary>This change has been sent before, so it may have been applied, or may still be.</summary>
    public bool IsRetry { get => _isRetry; init => _isRetry = value; }

    /// <summary>The sender's own cache locks. The operation does not revoke them, and its reply brings what they cover up to date.</summary>
    public IReadOnlyList<Holding> OwnLocks { get => _ownLocks; init => _ownLocks = value; }

    /// <summary>Null if the operation may end the grant of any stranded writer that is in its way.</summary>
    public Sparing? Sparing { get => _sparing; init => _sparing = value; }

    public RetryPolicy Retries { get; init; } = RetryPolicy.Usual;

    public bool IsChange => Effects != Effects.None;

    public bool ChangesContents => Changes(Effects.Contents);

    /// <summary>Where its own arguments go in an <see cref="FsRequest"/>. The type's <c>From</c> reads them back.</summary>
    private protected virtual WireArguments Arguments => WireArguments.None;

    /// <summary>Never fails: a request that this version does not understand becomes an operation whose checks refuse it.</summary>
    public static Operation Of(FsRequest request)
    {
        if (Unrecognized.OrNull(request) is { } unrecognized)
        {
            return unrecognized;
        }

        try
        {
            var operation = OpCodes.Decode(request);
            (operation._followsLink, operation._isRetry) = (request.Has(RequestFlags.Follow), request.Has(RequestFlags.Retry));
            (operation._version, operation._id, operation._ownLocks) = (request.File.Version, request.Id, request.Keeps);
            operation._sparing = request.Sparing;
            return operation;
        }
        catch (WireException)
        {
            // Its packed arguments are malformed.
            return new Unrecognized(request, Errno.EINVAL);
        }
    }

    public virtual FsRequest ToRequest() => new(this, Arguments);

    Message IRequest.ToMessage() => ToRequest();

    /// <summary>True if it has any of these effects.</summary>
    public bool Changes(Effects any) => (Effects & any) != 0;

    public Operation AsRetry() => IsChange ? this with { IsRetry = true } : this;

    /// <summary>What can be said against a client's operation without looking at any inode.</summary>
    public Errno CheckFromClient() =>
        Check() is not Errno.Ok and var refused ? refused
        : Source.IsAtLink || Target.IsAtLink ? Errno.EINVAL
        : Source.Path.Length > Limits.MaxPathBytes || Target.Path.Length > Limits.MaxPathBytes ? Errno.ENAMETOOLONG
        : (Source.Path.IsEmpty && StopsAtParent) || (HasTarget && Target.Path.IsEmpty) ? Errno.ENOENT
        : Errno.Ok;

    /// <summary>The checks that also hold after a forward, when a path may have shrunk to nothing, or grown by the text of links.</summary>
    public Errno Check() =>
        CheckArguments() is not Errno.Ok and var refused ? refused
        : _ownLocks.Count > MaxOwnLocks || Source.Path.Span.Contains((byte)0) || Target.Path.Span.Contains((byte)0) ? Errno.EINVAL
        : (_id.Floor < 0 || _id.Floor > _id.Sequence) && IsChange ? Errno.EINVAL
        : Source.Path.Length + Target.Path.Length > 2 * (Limits.MaxLinksFollowed + 1) * Limits.MaxPathBytes ? Errno.ENAMETOOLONG
        : Source.NamesRange || (HasTarget && Target.NamesRange) ? Errno.ESTALE
        : Errno.Ok;

    /// <summary>The checks of its own arguments.</summary>
    private protected virtual Errno CheckArguments() => Errno.Ok;
}

/// <summary>An operation that gives a <typeparamref name="TResult"/> when it succeeds.</summary>
internal abstract record Operation<TResult>(WalkCursor Source) : Operation(Source)
    where TResult : class
{
    /// <summary>The reply that says that it has succeeded.</summary>
    public abstract FsReply Reply(TResult result);

    /// <summary>Reads a reply, or the <see cref="Failure"/> that came in place of one.</summary>
    public Result<TResult> ResultOf(Message answer) =>
        FsReply.From(answer) is var reply && reply.Errno == Errno.Ok ? new(Errno.Ok, ReadResult(reply)) : new(reply.Errno, null);

    private protected abstract TResult ReadResult(FsReply reply);
}
