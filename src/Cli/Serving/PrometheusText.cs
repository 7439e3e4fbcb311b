using System.Globalization;
using System.Text;
using Bwmms.MetadataServer;
using Bwmms.Protocol;

namespace Bwmms.Cli;

/// <summary>
/// Writes Prometheus's text format. A server counts latencies into buckets on its own strand, and .NET's meters cannot publish a
/// histogram that is counted elsewhere.
/// </summary>
internal static class PrometheusText
{
    public const string ContentType = "text/plain; version=0.0.4; charset=utf-8";

    private const string Duration = "bwmms_mds_request_duration_seconds";

    public static string Of(Vitals vitals)
    {
        var text = new StringBuilder();
        foreach (var family in vitals.Figures.GroupBy(figure => $"bwmms_{figure.Name}{(figure.IsCounter ? "_total" : "")}"))
        {
            text.Family(family.Key, family.First().IsCounter ? "counter" : "gauge", family.First().Help);
            foreach (var figure in family)
            {
                text.Sample(family.Key, figure.Value, figure.Server is null ? [] : [Label("server", figure.Server)]);
            }
        }

        if (vitals.Latencies.Count > 0)
        {
            text.Family(Duration, "histogram", "From a client's request to this server's answer");
        }

        foreach (var (server, histogram) in vitals.Latencies)
        {
            text.Histogram(histogram, [Label("server", server), Label("operation", histogram.Operation.Label().ToLowerInvariant())]);
        }

        return text.ToString();
    }

    private static void Histogram(this StringBuilder text, LatencyHistogram histogram, string[] labels)
    {
        long count = 0;
        foreach (var (bucket, inBucket) in histogram.Buckets.Index())
        {
            string bound = bucket < LatencyHistogram.Bounds
                ? Seconds(LatencyHistogram.UpperBound(bucket)).ToString(CultureInfo.InvariantCulture)
                : "+Inf";
            text.Sample($"{Duration}_bucket", count += inBucket, [.. labels, Label("le", bound)]);
        }

        text.Sample($"{Duration}_sum", Seconds(histogram.Sum), labels);
        text.Sample($"{Duration}_count", count, labels);
    }

    private static void Family(this StringBuilder text, string name, string kind, string help) =>
        text.Append(CultureInfo.InvariantCulture, $"# HELP {name} {help}\n# TYPE {name} {kind}\n");

    private static void Sample(this StringBuilder text, string name, decimal value, string[] labels) =>
        text.Append(CultureInfo.InvariantCulture, $"{name}{(labels.Length == 0 ? "" : $"{{{string.Join(',', labels)}}}")} {value}\n");

    private static decimal Seconds(TimeSpan time) => (decimal)time.Ticks / TimeSpan.TicksPerSecond;

    private static string Label(string name, string value) => $"{name}=\"{value.Replace(@"\", @"\\").Replace("\"", "\\\"").Replace("\n", @"\n")}\"";
}
