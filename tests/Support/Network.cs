namespace Bwmms.Tests;

/// <summary>Machines as network namespaces on one bridge. Machine 0 has the bridge; nothing here touches the real network.</summary>
internal sealed class Network(int machines) : IAsyncDisposable
{
    private readonly string _name = $"bwmms{Guid.NewGuid():N}"[..13];

    public static string AddressOf(int machine) => $"10.77.0.{machine + 1}";

    public string[] On(int machine) => ["ip", "netns", "exec", $"{_name}-{machine}"];

    public async Task BuildAsync()
    {
        Programs.RequireRoot("for network namespaces");
        Programs.Require("ip");
        for (int machine = 0; machine < machines; machine++)
        {
            (await Programs.RunAsync("/", "ip", "netns", "add", $"{_name}-{machine}")).Succeeded();
            await IpAsync(
                0, machine == 0 ? "link add net type bridge" : $"link add to{machine} up master net type veth peer name net netns {_name}-{machine}");
            await IpAsync(machine, $"address add {AddressOf(machine)}/24 dev net");
            await IpAsync(machine, "link set net up");
            await IpAsync(machine, "link set lo up");
        }
    }

    /// <summary>Its packets for the others go to nobody, so they are lost in silence.</summary>
    public Task CutAsync(int machine, params int[] others) =>
        Task.WhenAll(others.Select(
            other => IpAsync(machine, $"neighbour replace {AddressOf(other)} lladdr 02:00:00:00:00:99 dev net nud permanent")));

    public Task MendAsync(int machine) => IpAsync(machine, "neighbour flush dev net nud permanent");

    public async ValueTask DisposeAsync()
    {
        for (int machine = 0; File.Exists($"/run/netns/{_name}-{machine}"); machine++)
        {
            await Programs.RunAsync("/", "ip", "netns", "delete", $"{_name}-{machine}");
        }
    }

    private async Task IpAsync(int machine, string words) =>
        (await Programs.RunAsync("/", ["ip", "-n", $"{_name}-{machine}", .. words.Split(' ')])).Succeeded();
}
