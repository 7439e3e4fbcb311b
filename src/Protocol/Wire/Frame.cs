namespace Bwmms.Protocol;

internal enum FrameKind : byte
{
    /// <summary>A one-way message, which gets no reply.</summary>
    Notice = 0,
    Request = 1,
    Reply = 2,
}

/// <param name="Kind">Whether the frame wants, or is, a reply.</param>
/// <param name="Id">Pairs a reply with its request.</param>
/// <param name="BudgetMs">How long the sender of a request will wait.</param>
/// <param name="Message">The payload.</param>
internal readonly record struct Frame(FrameKind Kind, uint Id, uint BudgetMs, Message Message)
{
    public static Frame Notice(Message message) => new(FrameKind.Notice, 0, 0, message);
}
