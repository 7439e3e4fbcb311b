using System.IO.Compression;
using System.Text;
using Bwmms.Replay;

namespace Bwmms.Tests;

public class CsvFormatTests
{
    private const string Clean = "op,path,target,result\nmkdir,/é,,ok\nrename,/é,\"/a,\"\"b\",ENOENT\n";
    private static readonly string[] Expected = ["mkdir /é ok", "rename /é /a,\"b ENOENT"];

    [Theory]
    [InlineData(Clean)]
    [InlineData("op,path,target,result\r\nmkdir,/é,,ok\r\nrename,/é,\"/a,\"\"b\",ENOENT")]
    [InlineData("op,path,target,result\rmkdir,/é,,ok\rrename,/é,\"/a,\"\"b\",ENOENT\r")]
    [InlineData("Our trace\n\n\"Result\"; PATH ;Op;Target;note\n;;;;\nOK;/é;MkDir\n\nenoent; /é ;rename;\"/a,\"\"b\";x\n")]
    [InlineData("op\tpath\ttarget\tresult\n# a comment\nmkdir\té\t\tok\nop\tpath\ttarget\tresult\nrename\t/é\t\"a,\"\"b\"\tENOENT\n")]
    public void Layouts_that_people_save_give_the_clean_result(string text)
    {
        var (summary, operations) = Traces.Read(text);
        Assert.Equal(Expected, operations);
        Assert.Equal((0, summary.Lines), (summary.Malformed, summary.Operations + summary.Ignored));
    }

    [Theory]
    [InlineData(65001, true)]
    [InlineData(1200, true)]
    [InlineData(1200, false)]
    [InlineData(1201, true)]
    [InlineData(1201, false)]
    [InlineData(12000, true)]
    [InlineData(28591, false)]
    public void So_do_encodings(int codePage, bool marked)
    {
        var encoding = Encoding.GetEncoding(codePage);
        var (summary, operations) = Traces.Read([.. marked ? encoding.Preamble : [], .. encoding.GetBytes(Clean)]);
        Assert.Equal(Expected, operations);
        Assert.Equal(codePage == 28591 ? 1 : 0, summary.Notes.Count);
    }

    [Fact]
    public void Gzip_is_read_and_a_cut_in_it_is_an_error()
    {
        using var packed = new MemoryStream();
        using (var gzip = new GZipStream(packed, CompressionLevel.Fastest))
        {
            gzip.Write(Encoding.UTF8.GetBytes(Clean));
        }

        Assert.Equal(Expected, Traces.Read(packed.ToArray()).Operations);
        Assert.Contains("cut short", Assert.Throws<TraceException>(() => Traces.Read(packed.ToArray()[..^12])).Message);
    }

    [Theory]
    [InlineData("chew,/a", "expected an operation")]
    [InlineData("stat", "stat needs a path")]
    [InlineData("rename,/a", "rename needs a target")]
    [InlineData("stat,/a,,maybe", "expected ok or an errno name")]
    [InlineData("stat,/a,b,ok,c", "5 fields under a header of 4")]
    [InlineData("stat,/5\" disk", "a quote is out of place")]
    [InlineData("stat,\"/never closed", "a quote is out of place")]
    [InlineData("stat,/a\0b", "NUL")]
    public void A_bad_row_is_named_by_its_line_and_costs_no_other(string row, string cause)
    {
        var (summary, operations) = Traces.Read($"op,path,target,result\nstat,\"/two\nlines\"\n{row}\nstat,/z\n");
        Assert.Equal(["stat /two\nlines", "stat /z"], operations);
        Assert.Equal(4, Assert.Single(summary.MalformedExamples).Line);
        Assert.Contains(cause, summary.MalformedExamples[0].Reason);
    }

    [Theory]
    [InlineData("x", 200_000, "longer than 65536 bytes")]
    [InlineData("x", 5000, "longer than 4095 characters")]
    [InlineData("/x", 1100, "more than 1024 levels deep")]
    public void Limits_are_stated(string part, int times, string cause)
    {
        var (summary, operations) = Traces.Read($"op,path\nstat,/{string.Concat(Enumerable.Repeat(part, times))}\nstat,/z\n");
        Assert.Equal(["stat /z"], operations);
        Assert.Contains(cause, Assert.Single(summary.MalformedExamples).Reason);
    }

    [Theory]
    [InlineData("", "the file is empty")]
    [InlineData("op,path\n", "no operations")]
    [InlineData("stat,/a\nstat,/b\n", "needs a header")]
    [InlineData("Dear diary, nothing happened.\n", "not a trace")]
    [InlineData("op,path,PATH\nstat,/a,/b\n", "two columns named path")]
    [InlineData("op,path\nx,/a\ny,/b\nstat,/c\n", "2 of 4 lines are malformed")]
    public void A_file_that_is_no_trace_is_an_error(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<TraceException>(() => Traces.Read(text)).Message);
}
