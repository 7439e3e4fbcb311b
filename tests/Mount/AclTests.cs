namespace Bwmms.Tests;

public class AclTests : OnTwoMounts
{
    [Fact]
    public Task An_ACL_is_enforced_on_every_mount_and_stays_in_step_with_the_mode() => RunAsync("""
        acl() { getfacl -cnE "$@" | xargs; }
        echo secret > a/f; chmod 600 a/f; ln a/f a/other; fails denied nobody cat b/f
        for turn in 1 2 3; do
          setfacl -m u:65534:r a/f; is $(stat -c %a b/f) 640; is $(nobody cat b/f) secret; fails denied nobody tee b/f < /dev/null
          chmod 600 a/f; fails denied nobody cat b/f; is "$(acl b/f)" 'user::rw- user:65534:r-- group::--- mask::--- other::---'
          chmod 644 b/f; is $(nobody cat a/f) secret; is $(nobody cat b/f) secret
          setfacl -n -m u:65534:- a/f; fails denied nobody cat b/other; fails denied nobody cat b/f; chmod 600 a/f
        done
        is $(nobody getfattr -m - b/f | grep -c posix_acl_access) 1; fails 'not permitted' nobody setfacl -m u:65534:r b/f
        setfacl -b b/f; is "$(acl a/f)" 'user::rw- group::--- other::---'; is "$(getfattr -m - a/f)" ''

        chown 65534:77 a/f; chmod 2755 a/f; setfacl -m u:5:r a/f; is $(stat -c %a b/f) 2755
        nobody setfacl -m u:6:r a/f; is $(stat -c %a b/f) 755
        cp -p a/f b/copy; is "$(acl a/copy)" "$(acl a/f)"
        """, "setfacl", "getfattr");

    /// <summary>The same steps on the file system of the scratch directory say what Linux does.</summary>
    [Fact]
    public Task A_default_ACL_is_inherited_in_place_of_the_umask() => RunAsync("""
        mkdir local
        for top in local a; do (
          cd $top; umask 077; mkdir d plain bare; setfacl -d -m u:65534:rwx,o::r d; setfacl -d -m g::rwx bare
          for in in d plain bare; do touch $in/f; mkdir -p $in/sub/deep; mkfifo $in/pipe; ln -s f $in/link; done
          setfacl -k d/sub; touch d/sub/later; chmod 755 d
        ) done
        show() { (cd $1; find * | sort | xargs getfacl -Pn; find * | sort | xargs stat -c %a); }
        is "$(show b)" "$(show local)"; nobody sh -c 'echo x > b/d/f'
        """, "setfacl");
}
