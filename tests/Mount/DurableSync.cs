namespace Bwmms.Tests.DurableSync;

// Every test of two mounts runs again here, with --durable sync.
public sealed class AclTests : Tests.AclTests
{
    protected override string Durable => "sync";
}

public sealed class AppendMappingTests : Tests.AppendMappingTests
{
    protected override string Durable => "sync";
}

public sealed class ClosingLockTests : Tests.ClosingLockTests
{
    protected override string Durable => "sync";
}

public sealed class FarDateTests : Tests.FarDateTests
{
    protected override string Durable => "sync";
}

public sealed class FileHandleTests : Tests.FileHandleTests
{
    protected override string Durable => "sync";
}

public sealed class ListingOffsetTests : Tests.ListingOffsetTests
{
    protected override string Durable => "sync";
}

[System.Runtime.Versioning.SupportedOSPlatform("linux")]
public sealed class MountTests : Tests.MountTests
{
    protected override string Durable => "sync";
}

public sealed class OverlayTests : Tests.OverlayTests
{
    protected override string Durable => "sync";
}

public sealed class PageCacheTests : Tests.PageCacheTests
{
    protected override string Durable => "sync";
}

public sealed class RemovedInodeTests : Tests.RemovedInodeTests
{
    protected override string Durable => "sync";
}

public sealed class SparseFileTests : Tests.SparseFileTests
{
    protected override string Durable => "sync";
}

public sealed class SqliteWalTests : Tests.SqliteWalTests
{
    protected override string Durable => "sync";
}

public sealed class UnnamedFileTests : Tests.UnnamedFileTests
{
    protected override string Durable => "sync";
}
