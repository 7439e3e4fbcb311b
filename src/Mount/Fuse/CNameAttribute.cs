namespace Bwmms.Mount;

/// <summary>
/// Names what a type copies from the C headers: a structure, or the prefix of an enum's constants. Members have the names that they have in C,
/// but for case and underscores. A test holds each such type to the headers of x86-64 and of arm64.
/// </summary>
[AttributeUsage(AttributeTargets.Struct | AttributeTargets.Enum)]
internal sealed class CNameAttribute(string name) : Attribute
{
    public string Name => name;
}
