using System.Collections.Concurrent;
using System.Reflection;
using System.Runtime.Loader;

namespace Bwmms.Tests;

/// <summary>A <see cref="ScriptedClient"/> of some build.</summary>
internal sealed record AnyClient(string Name, Func<string[], Task<string>> Run)
{
    public Task DoAsync(params string[] words) => ExpectAsync("ok", words);

    public async Task ExpectAsync(string expected, params string[] words)
    {
        string actual = await Run(words);
        Assert.True(actual == expected, $"{Name}: {Brief(string.Join(' ', words))} gave '{Brief(actual)}', not '{Brief(expected)}'");

        static string Brief(string text) => text.Length <= 100 ? text : $"{text[..100]}... ({text.Length} characters)";
    }
}

/// <summary>Clients of several builds in this process. Each release's libraries are loaded apart from today's.</summary>
internal sealed class Clients : IAsyncDisposable
{
    private static readonly ConcurrentDictionary<Build, ReleaseContext> Contexts = [];

    public List<AnyClient> All { get; } = [];

    public async Task<AnyClient> AddAsync(Build build, Daemon via, bool caches)
    {
        var connect = build == Build.Today ? ScriptedClient.ConnectAsync : Contexts.GetOrAdd(build, _ => new(build.Folder)).Connect;
        var run = await connect(via.Address, Deployment.Token("client"), caches ? 16 << 20 : 0);
        All.Add(new AnyClient($"client {All.Count} ({build.Name}, {(caches ? "caching" : "plain")}, via {via.Args[0]})", run));
        return All[^1];
    }

    /// <summary>For each build, a plain client of every one of the daemons, and a caching one, which finds the others by itself.</summary>
    public async Task AddEachAsync(Build[] builds, params Daemon[] daemons)
    {
        foreach (var build in builds)
        {
            await AddAsync(build, daemons[0], caches: true);
            foreach (var daemon in daemons)
            {
                await AddAsync(build, daemon, caches: false);
            }
        }
    }

    public async ValueTask DisposeAsync() => await Task.WhenAll(All.Select(client => client.Run(["disconnect"])));

    private sealed class ReleaseContext(string folder) : AssemblyLoadContext
    {
        public Func<string, string, long, Task<Func<string[], Task<string>>>> Connect =>
            LoadFromAssemblyName(new(ReleasedBuild.ClientAssembly)).GetType(typeof(ScriptedClient).FullName!)!
                .GetMethod(nameof(ScriptedClient.ConnectAsync))!.CreateDelegate<Func<string, string, long, Task<Func<string[], Task<string>>>>>();

        protected override Assembly? Load(AssemblyName assemblyName) =>
            Path.Join(folder, $"{assemblyName.Name}.dll") is var path && File.Exists(path) ? LoadFromAssemblyPath(path) : null;
    }
}
