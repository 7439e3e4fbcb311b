using System.Globalization;
using System.Reflection;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using Bwmms.Mount;

namespace Bwmms.Tests;

/// <summary>Holds the mount's structures and constants to the C headers, with static asserts, which need no machine to run on.</summary>
public partial class KernelLayoutTests
{
    private const string Includes = """
        #define _GNU_SOURCE
        #define FUSE_USE_VERSION 31
        #include <errno.h>
        #include <fcntl.h>
        #include <poll.h>
        #include <stddef.h>
        #include <stdio.h>
        #include <unistd.h>
        #include <sys/uio.h>
        #include <sys/xattr.h>
        #include <linux/fuse.h>
        #include <fuse3/fuse_opt.h>

        """;

    /// <summary>Debian 12's headers do not have these yet. They are checked wherever the headers do.</summary>
    private static readonly string[] Newer = ["FUSE_DirectIoAllowMmap", "FUSE_ExpireOnly", "InvalidateEntryOut.Flags"];

    private static readonly Type[] Copied = [.. typeof(CNameAttribute).Assembly.GetTypes().Where(type => type.IsDefined(typeof(CNameAttribute)))];

    [Theory]
    [InlineData("x86_64-linux-gnu-gcc")]
    [InlineData("aarch64-linux-gnu-gcc")]
    public async Task Every_offset_size_and_constant_is_that_of_the_headers(string compiler)
    {
        Programs.Require(compiler);
        Assert.SkipUnless(File.Exists("/usr/include/fuse3/fuse_opt.h"), "needs the headers of libfuse3");
        using var scratch = new Scratch();
        await File.WriteAllTextAsync(scratch["headers.c"], Includes);
        string headers = (await Programs.RunAsync(scratch.Root, compiler, "-E", "-dD", "headers.c")).Succeeded().Out;

        string[] claims = [.. Copied.SelectMany(type => type.IsEnum ? Constants(type, NameOf(type), headers) : Layout(type, headers))];
        var asserts = claims.Concat(Constants(typeof(Errno), "", headers)).Select(claim => $"_Static_assert({claim}, \"{claim}\");");
        await File.WriteAllLinesAsync(scratch["asserts.c"], [Includes, .. asserts]);

        Assert.NotEmpty(claims);
        (await Programs.RunAsync(scratch.Root, compiler, "-fsyntax-only", "asserts.c")).Succeeded();
    }

    private static string NameOf(Type type) => type.GetCustomAttribute<CNameAttribute>()!.Name;

    private static IEnumerable<string> Constants(Type type, string prefix, string headers)
    {
        var known = Identifiers(Constant(), headers);
        return
            from name in Enum.GetNames(type)
            where name != nameof(Errno.Ok) && (known.Contains(Plain(prefix + name)) || !Newer.Contains(prefix + name))
            let value = Convert.ToUInt64(Enum.Parse(type, name), CultureInfo.InvariantCulture)
            select $"{known[Plain(prefix + name)].FirstOrDefault(prefix + name)} == {value}ULL";
    }

    private static IEnumerable<string> Layout(Type type, string headers)
    {
        string name = $"struct {NameOf(type)}";
        var members = Identifiers(Member(), Regex.Match(headers, name + @"\s*\{[^}]*\}").Value);
        yield return $"sizeof({name}) == {Marshal.SizeOf(type)}";
        foreach (var field in type.GetFields(BindingFlags.Instance | BindingFlags.NonPublic))
        {
            string property = field.Name.Split('<', '>')[1];
            string member = members[Plain(property)].FirstOrDefault(Newer.Contains($"{type.Name}.{property}") ? "padding" : property);
            int size = Marshal.SizeOf(field.FieldType.IsEnum ? Enum.GetUnderlyingType(field.FieldType) : field.FieldType);
            yield return $"offsetof({name}, {member}) == {Marshal.OffsetOf(type, field.Name)} && sizeof((({name}*)0)->{member}) == {size}";
        }
    }

    private static ILookup<string, string> Identifiers(Regex kind, string text) => kind.Matches(text).Select(match => match.Value).ToLookup(Plain);

    private static string Plain(string name) => name.Replace("_", "", StringComparison.Ordinal).ToUpperInvariant();

    [GeneratedRegex(@"\b[A-Z][A-Z0-9_]+\b")]
    private static partial Regex Constant();

    [GeneratedRegex(@"\w+(?=;)")]
    private static partial Regex Member();
}
