namespace Bwmms.Tests;

public class SqliteWalTests : OnTwoMounts
{
    [Fact]
    public Task A_database_in_WAL_mode_serves_one_mount_at_a_time_and_loses_no_row() => RunAsync("""
        sqlite3 a/db 'pragma journal_mode = wal; create table t (x)'
        for turn in 1 2; do
          for pair in ab ba; do
            here=${pair:0:1} there=${pair:1}
            coproc held { sqlite3 $here/db; }; pid=$held_PID
            echo 'insert into t values (1); select 1;' >&${held[1]}; read -r <&${held[0]}
            sqlite3 $here/db 'insert into t values (2)'
            fails 'disk I/O error' sqlite3 $there/db 'insert into t values (3)'
            cat $there/db-shm > /dev/null
            echo 'insert into t values (4);' >&${held[1]}; echo .quit >&${held[1]}; wait $pid
          done
        done
        is "$(sqlite3 a/db 'select count(*), sum(x) from t; pragma integrity_check' | xargs)" '12|28 ok'
        """, "sqlite3");
}
