using Bwmms.Client;

namespace Bwmms.Tests;

internal static class Refusal
{
    public static async Task<Errno> OfAsync(Task call)
    {
        try
        {
            await call;
            return Errno.Ok;
        }
        catch (BwmmsException error)
        {
            return error.Errno;
        }
    }
}
