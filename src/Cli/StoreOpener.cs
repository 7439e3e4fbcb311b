using Bwmms.Storage;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

/// <summary>Opens stores for a command. Their warnings go to its log if it has one, and else to standard error.</summary>
internal sealed partial class StoreOpener(Terminal terminal, CancellationToken stop, ILoggerFactory? logs = null)
{
    private readonly ILogger? _log = logs?.CreateLogger("store");

    public IOpenStore OpenOrCreate(string url) => Open(url, isReadOnly: false);

    /// <summary>
    /// Opens a server's store on another thread. A command receives signals only after its first await, and a first start may wait long.
    /// </summary>
    public Task<IOpenStore> OpenOrCreateAsync(string url) => Task.Run(() => OpenOrCreate(url));

    public IOpenStore OpenReadOnly(string url) => Open(url, isReadOnly: true);

    [LoggerMessage(LogLevel.Warning, "{Warning}")]
    private static partial void StoreWarned(ILogger log, string warning);

    private IOpenStore Open(string url, bool isReadOnly)
    {
        try
        {
            var options = new StoreOptions { IsReadOnly = isReadOnly, Environment = terminal.Environment, Warn = Warn, Stop = stop };
            return StoreUrl.Open(url, create: !isReadOnly, options);
        }
        catch (StoreException error)
        {
            // A store that cannot be opened is unreadable input.
            throw new UsageException(error.Message);
        }
    }

    private void Warn(string warning)
    {
        if (_log is null)
        {
            terminal.Complain(warning);
        }
        else
        {
            StoreWarned(_log, SafeText.Escape(warning));
        }
    }
}
