using System.Runtime.CompilerServices;

#pragma warning disable RS0041 // The Equals that the compiler writes for a record struct has no nullable annotations.

// Programs that were compiled against release 0.1.0 look for these here.
[assembly: TypeForwardedTo(typeof(AttributeChanges))]
[assembly: TypeForwardedTo(typeof(Errno))]
[assembly: TypeForwardedTo(typeof(InodeAttributes))]
[assembly: TypeForwardedTo(typeof(InodeKind))]
