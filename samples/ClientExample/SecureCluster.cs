using Bwmms.Client;

/// <summary>How to connect to a cluster that has tokens and TLS.</summary>
internal static class SecureCluster
{
    public static async Task<BwmmsClient> ConnectAsync()
    {
        var options = new ClientOptions { Token = Environment.GetEnvironmentVariable("BWMMS_TOKEN"), UseTls = true };
        return await BwmmsClient.ConnectAsync(["mds1.example.com:7401", "mds2.example.com:7401"], options);
    }
}
