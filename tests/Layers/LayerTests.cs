using System.Reflection;

namespace Bwmms.Tests;

/// <summary>
/// C# can open all of a project's internals to another, or none. These tests make that finer, with no public API: a project may use only
/// those in the layers before its own, and of each only what that project's <c>Offers.txt</c> lists.
/// </summary>
public class LayerTests
{
    private static readonly string[][] Layers =
    [
        ["Values"],
        ["Runtime", "MdtCache", "Petri"],
        ["Protocol", "Storage"],
        ["Transport"],
        ["Coherence"],
        ["BalancerServer", "MetadataServer", "Client"],
        ["Mount", "Edge", "Replay"],
        ["Verification"],
        ["Cli"],
    ];

    /// <summary>Each use of something that is not public, under its name in <c>Offers.txt</c>.</summary>
    private static readonly List<(Project User, Project Owner, string Name)> InternalUses = [.. Project.All.SelectMany(InternalUsesOf).Distinct()];

    [Fact]
    public void A_project_refers_only_to_the_layers_before_its_own()
    {
        Assert.Equal(Project.All.Select(project => project.Name).Order(), Layers.SelectMany(layer => layer).Order());
        AssertNone(
            from user in Project.All
            from used in user.References
            where LayerOf(used) >= LayerOf(user)
            select $"{user.Name} refers to {used.Name}, which is not in a layer before it");
    }

    /// <summary>Of Values, a project may need only constants, whose use does not show in its assembly.</summary>
    [Fact]
    public void A_project_opens_itself_only_to_those_that_use_its_internals() => AssertNone(
        from owner in Project.All
        from friend in owner.Friends
        where !(owner.Name == "Values" ? friend.References.Contains(owner) : InternalUses.Exists(use => use.User == friend && use.Owner == owner))
        select $"{owner.Name} has InternalsVisibleTo for {friend.Name}, which does not need it");

    [Fact]
    public void A_project_uses_only_what_is_offered_to_it() => AssertNone(
        from use in InternalUses
        where !use.Owner.Offers().Any(offer => Covers(offer, use.User, use.Name))
        select $"{use.User.Name} uses {use.Name}, which {use.Owner.OffersFile} does not offer to it");

    [Fact]
    public void Nothing_is_offered_that_is_not_used() => AssertNone(
        from owner in Project.All
        from offer in owner.Offers()
        where !InternalUses.Exists(use => use.Owner == owner && Covers(offer, use.User, use.Name))
        select $"{owner.OffersFile} offers {offer.Offer} to {offer.To}, and it is not used there");

    private static int LayerOf(Project project) => Array.FindIndex(Layers, layer => layer.Contains(project.Name));

    /// <summary>A type is offered with its public members, and <c>*</c> is every type. An internal member must be named.</summary>
    private static bool Covers((string Offer, string To) offer, Project user, string name) =>
        (offer.To == "any" || offer.To == user.Name)
        && (offer.Offer == name || (offer.Offer == "*" && !name.Contains('.', StringComparison.Ordinal)));

    private static IEnumerable<(Project, Project, string)> InternalUsesOf(Project user)
    {
        var uses = new Uses(user.Assembly);
        return uses.Types.Where(type => !type.IsVisible).Select(type => (user, Project.Of(type.Assembly)!, NameOf(type)))
            .Concat(uses.InternalMembers.Select(member => (user, Project.Of(member.Module.Assembly)!, NameOf(member))));
    }

    private static string NameOf(Type type) => type.Name.Split('`')[0];

    /// <summary>An accessor goes by the name of its property.</summary>
    private static string NameOf(MemberInfo member) => $"{NameOf(member.DeclaringType!)}.{member.Name.TrimStart('.').Split('_')[^1]}";

    private static void AssertNone(IEnumerable<string> problems) =>
        Assert.True(!problems.Any(), string.Join('\n', problems.Order()));
}
