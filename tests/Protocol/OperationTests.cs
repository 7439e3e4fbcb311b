using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Verification;

namespace Bwmms.Tests;

/// <summary>What every operation must have, where the compiler cannot see that it is missing.</summary>
public class OperationTests
{
    private static readonly InodeKey File = new(7, 2);
    private static readonly byte[] Name = "n"u8.ToArray();
    private static readonly byte[] Value = "v"u8.ToArray();
    private static readonly AttributeChanges Attributes = new() { Mode = 0x1a4, Uid = 3 };
    private static readonly AdvisoryLock Lock = new(9, 8, IsFlock: false, AdvisoryKind.Exclusive, 1, 5, 6);

    /// <summary>Between them, an operation's samples set each of its arguments. Once it is released, their bytes never change.</summary>
    private static readonly (Operation Operation, string Bytes)[] Samples =
    [
        (new Stat("/a") { FollowsLink = true }, "01010100022f61000000000100000000000000000000000000000000"),
        (new Stat(File) { IsFromHost = true }, "010702000000000000800200000000000000000000000000000000"),
        (new ReadLink(File), "0207020000000000000000000000000000000000000000000000"),
        (new ReadDir(File) { After = Name, Limit = 4 }, "030702000000000000000000000000000000016e04000000000000"),
        (new SetAttr(File, Attributes), "040702000000000000000000000000000000000003c806060000000000"),
        (new Create("/a") { Initial = Attributes, Opens = true }, "05010100022f610000000080010000000000000000000003c806060000000000"),
        (new Create("/a") { SpecialKind = InodeKind.BlockDevice, Device = 5 },
            "05010100022f61000000000000000000000000000000000000000001000000000000060500000000000000000000"),
        (new MkDir("/a") { Initial = Attributes }, "06010100022f6100000000000000000000000000000003c806060000000000"),
        (new Symlink("/a", Name) { Initial = Attributes }, "07010100022f6100000000000000000000000000016e0003c806060000000000"),
        (new Link(File, "/b"), "08070200000000000000010100022f62000000000000000000000000"),
        (new Unlink("/a") { Id = new(9, 4, 3), IsRetry = true, OwnLocks = [new(File, 6)] },
            "09010100022f6100000000040000000000000000000000090806010702000600"),
        (new RmDir("/a"), "0a010100022f61000000000000000000000000000000000000000000"),
        (new Rename("/a", "/b") { NoReplace = true }, "0b010100022f610000000002010100022f62000000000000000000000000"),
        (new Rename("/a", "/b") { Exchange = true }, "0b010100022f610000000008010100022f62000000000000000000000000"),
        (Write.At(File, offset: null, Value), "0c07020000000000002000000000000000000000000000000001000000000100017600000000000000000000000000"),
        (Write.At(File, 3, Value) with { Grant = 6, IsLast = true, ModifyTimeNs = 4, ChangeTimeNs = 5 },
            "0c0702000000000000400000000000000000000020080000000001000000060106017600000000000000000000000a00"),
        (new Open(File), "0d07020000000000000000000000000000000000000000000000"),
        (new SetXattr(File, Name, Value) { MustBeNew = true },
            "0e0702000000000000020000000000000000016e0000000000000100000000000176000000000000000000000000"),
        (new SetXattr(File, Name, Value) { MustExist = true },
            "0e0702000000000000100000000000000000016e0000000000000100000000000176000000000000000000000000"),
        (new RemoveXattr(File, Name), "0f0702000000000000000000000000000000016e00000000000001000000000000000000000000000000000000"),
        (new CreateVersion(File), "1007020000000000000000000000000000000000000000000001000000000000000000000000000000000000"),
        (new RestoreVersion(File) { Version = 3 }, "1107020000000000000000000000000000000000000000000001000003000000000000000000000000000000"),
        (new DeleteVersion(File) { Version = 3 }, "1207020000000000000000000000000000000000000000000001000003000000000000000000000000000000"),
        (new SetLk(File, Lock), "1307020000000000000000000000000000000000000000000001000000000000000009080002020a06000000"),
        (new RenewClaims(File, Client: 9),
            "140702000000000000000000000000000000000000000000000100000000000000000900000000feffffffffffffffff0100000000"),
        (new Sweep(File, ClaimStamp: 5), "15070200000000000000000000000000000000000000000000010000000000000000000000000000000a0000"),
        (new Fallocate(File, FallocateMode.PunchHole, 4, 5), "16070200000000000000000000000000000000000000000000000303080a"),
        (new Read(File, 3, 4), "4007020000000000000000000000000000000000000000000001060400000000000000000000000000000000"),
        (new GetXattrs(File), "4107020000000000000000000000000000000000000000000000"),
        (new ListVersions(File), "4207020000000000000000000000000000000000000000000001000000000000000000000000000000000000"),
        (new GetLk(File, Lock), "4307020000000000000000000000000000000000000000000001000000000000000009080002020a06000000"),
        (new StatFs(File), "4407020000000000000000000000000000000000000000000000"),
        (new GetFingerprint(File), "4507020000000000000000000000000000000000000000000000"),
        (new Fsync(File) { WriteVerifier = 6 }, "4607020000000000000000000000000000000000000000000001000000000000000000000000000000000006"),
        (new Seek(File, 4, FindsHole: true), "4707020000000000000000000000000000000000000000000000020801"),
        (new SetAcl(File, IsDefault: true, Value: default) { ClearsSetGid = true }, "170702000000000000000000000000000000000000000000000003010001"),
        (new MkDir("/a") { MaskedBits = 2 }, "06010100022f610000000000000000000000000000000000000000000102"),
        (new Create("/a") { MaskedBits = 2 }, "05010100022f610000000000000000000000000000000000000000000102"),
        (new CreateUnnamed(File) { Initial = Attributes, MaskedBits = 2 }, "180702000000000000000000000000000000000003c8060600000000000102"),
        (new Link(File, "/b") { MayBeUnnamed = true }, "0807020000000000008004010100022f62000000000000000000000000"),
        (new Rename("/a", "/b") { Whiteout = Attributes }, "0b010100022f61000000008008010100022f6200000000000003c806060000000000"),
        (new NoteClose(File, Lock), "48070200000000000000000000000000000000000000000000000709080002020a06"),
        (Write.At(File, 3, Value) with { Grant = 6, Then = Attributes },
            "0c07020000000000008010000000000000000000000000000000010000000601060176000000000000000000000000000403c80606"),
        (new ApplyLog([new(File, 6)], [new(new MkDir(new WalkCursor(File, Name)), TimeNs: 4, Made: new(8, 1))]),
            "1907020000000000000000000000000000000000000000000000260107020006011b06070200016e00000000000000000000000000000000000000000008080100"),
        (new LeaseKeys(File, Count: 5), "49070200000000000000000000000000000000000000000000000105"),
    ];

    public static TheoryData<string> Codes => [.. Enum.GetNames<OpCode>()];

    [Theory]
    [MemberData(nameof(Codes))]
    public void Each_operation_keeps_its_wire_form(string code) => Assert.All(SamplesOf(code), sample =>
    {
        var writer = new WireWriter();
        sample.Operation.ToRequest().Write(writer);
        Assert.Equal(sample.Bytes, Convert.ToHexStringLower(writer.Written));

        var reader = new WireReader(writer.Written);
        var decoded = Operation.Of(FsRequest.Read(ref reader));
        Assert.Equal(AnyMessage.Describe(sample.Operation), AnyMessage.Describe(decoded));
        Assert.Equal(Errno.Ok, decoded.CheckFromClient());
    });

    [Theory]
    [MemberData(nameof(Codes))]
    public void Each_operation_has_a_handler_and_a_rule_in_the_simulator(string code)
    {
        var operation = SamplesOf(code)[0].Operation;
        Assert.True(Record.Exception(() => Handler.For(operation)) is null, $"{code} has no handler in src/MetadataServer/Handlers");

        // The reference has the operations that make inodes or change names by itself, and sees a sweep or a lease only by its effects.
        bool needsRule = !operation.Changes(Effects.AddsName | Effects.RemovesName) && operation is not (Sweep or CreateUnnamed or LeaseKeys);
        Assert.True(!needsRule || Rule.Find(operation.Code) is not null, $"{code} has no rule in src/Verification/Rules");
    }

    [Fact]
    public void A_code_or_a_flag_of_a_later_release_is_refused()
    {
        Assert.Equal(Errno.EOPNOTSUPP, Operation.Of(new FsRequest((OpCode)63, File)).Check());
        Assert.Equal(Errno.EINVAL, Operation.Of(new FsRequest(OpCode.Stat, File) { Flags = (RequestFlags)(1 << 30) }).Check());
    }

    [Fact]
    public void Packed_arguments_that_are_cut_short_are_refused() =>
        Assert.Equal(Errno.EINVAL, Operation.Of(new FsRequest(OpCode.Fallocate, File) { Packed = new byte[] { 3, 8 } }).Check());

    private static (Operation Operation, string Bytes)[] SamplesOf(string code)
    {
        var samples = Array.FindAll(Samples, sample => sample.Operation.Code.ToString() == code);
        Assert.True(samples.Length > 0, $"{code} has no sample in {nameof(OperationTests)}");
        return samples;
    }
}
