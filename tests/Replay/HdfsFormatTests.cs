namespace Bwmms.Tests;

public class HdfsFormatTests
{
    [Theory]
    [InlineData("cmd=getfileinfo\tsrc=/a,b%2C\tdst=null\tperm=null\tproto=rpc\tcallerContext=x src=y", "stat /a,b%2C")]
    [InlineData("cmd=open src=/my files/a b dst=null perm=null", "open /my files/a b")]
    [InlineData("cmd=create    src=/a    dst=null    perm=u:g:rw-r--r--", "put /a")]
    [InlineData("cmd=rename (options=[TO_TRASH])\tsrc=/a\tdst=/t/a b\tperm=null", "rename /a /t/a b")]
    [InlineData("cmd=delete\tsrc=/a \tdst=null\tperm=null", "rmtree /a ")]
    public void A_record_becomes_its_operation(string fields, string expected) => Assert.Equal([expected], Traces.Read(Line(fields)).Operations);

    [Fact]
    public void Every_other_line_is_counted_by_kind()
    {
        var (summary, _) = Traces.Read(
            Line("cmd=open\tsrc=/a\tdst=null\tperm=null")
            + Line("cmd=open\tsrc=/a\tdst=null\tperm=null").Replace("=true", "=false")
            + Line("cmd=listStatus\tsrc=null\tdst=null\tperm=null")
            + Line("cmd=safemode_get\tsrc=null\tdst=null\tperm=null")
            + "\tat org.apache.hadoop.ipc.Server.run(Server.java:1)\n"
            + Line("cmd=open\tsrc=/cut"));
        Assert.Equal(["allowed=false", "cmd=safemode_get", "not an audit record", "src=null"], summary.IgnoredByKind.Keys);
        Assert.Equal((6, 1, 4, 1), (summary.Lines, summary.Operations, summary.Ignored, summary.Malformed));
    }

    private static string Line(string fields) =>
        $"2024-01-02 03:04:05,678 INFO FSNamesystem.audit: allowed=true\tugi=ann (auth:PROXY) via hive (auth:KERBEROS)\tip=/192.0.2.1\t{fields}\n";
}
