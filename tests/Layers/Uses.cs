using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.Metadata.Ecma335;
using System.Reflection.PortableExecutable;

namespace Bwmms.Tests;

/// <summary>
/// What one compiled project uses of the others, read from the tables of references in its assembly. The compiler copies the values of
/// constants, so their use leaves no trace there.
/// </summary>
internal sealed class Uses
{
    private const BindingFlags Declared =
        BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    public Uses(Assembly user)
    {
        using var file = new PEReader(File.OpenRead(user.Location));
        var tables = file.GetMetadataReader();
        var types = tables.TypeReferences.Select(handle => user.ManifestModule.ResolveType(MetadataTokens.GetToken(handle)));
        Types = [.. types.Where(type => Project.Of(type.Assembly) is not null)];
        var members =
            from handle in tables.MemberReferences
            let member = tables.GetMemberReference(handle)
            where OwnerOf(tables, member.Parent).Kind == HandleKind.TypeReference
            let owner = user.ManifestModule.ResolveType(MetadataTokens.GetToken(OwnerOf(tables, member.Parent)))
            where Project.Of(owner.Assembly) is not null
            select owner.IsGenericType
                ? owner.GetMember(tables.GetString(member.Name), Declared)[0]
                : user.ManifestModule.ResolveMember(MetadataTokens.GetToken(handle))!;
        InternalMembers = [.. members.Where(member => member is MethodBase { IsAssembly: true } or FieldInfo { IsAssembly: true })];
    }

    public List<Type> Types { get; }

    /// <summary>The fields, methods and accessors that are declared <c>internal</c>.</summary>
    public List<MemberInfo> InternalMembers { get; }

    /// <summary>A member of a generic type is referred to through a signature, which starts with that type's definition.</summary>
    private static EntityHandle OwnerOf(MetadataReader tables, EntityHandle parent)
    {
        if (parent.Kind != HandleKind.TypeSpecification)
        {
            return parent;
        }

        var signature = tables.GetBlobReader(tables.GetTypeSpecification((TypeSpecificationHandle)parent).Signature);
        return signature.ReadSignatureTypeCode() == SignatureTypeCode.GenericTypeInstance
            && signature.ReadSignatureTypeCode() == SignatureTypeCode.TypeHandle
                ? signature.ReadTypeHandle()
                : default;
    }
}
