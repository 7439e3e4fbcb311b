namespace Bwmms.Protocol;

/// <summary>What an operation changes. Caches go by this to know what to drop. Any effect makes it a change, which is applied exactly once.</summary>
[Flags]
internal enum Effects
{
    None = 0,

    /// <summary>Sets attributes that the caller chooses. Other changes only move the times, the size or the link count.</summary>
    Attributes = 1,
    Contents = 2,
    ExtendedAttributes = 4,
    Versions = 8,

    /// <summary>Advisory locks, and whether the file outlives its last name. No client caches these.</summary>
    Claims = 16,
    AddsName = 32,
    RemovesName = 64,
}
