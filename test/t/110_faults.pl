#!/usr/bin/perl
# Faults under the differential test's load. None gives a wrong result, a stuck waiter or a lost memo_set.
use strict;
use warnings;

use lib 'test/differential';

use Ashmemo qw(new_cluster runs wait_for);
use Differential;
use Psql;
use Test::More;

my $node = new_cluster('faults',
    conf => [ Differential::settings(), 'restart_after_crash = on', 'ashmemo.flush_interval = 200ms' ]);

sub sql {
    my ($sql) = @_;
    return $node->safe_psql('postgres', $sql);
}

sub connect_as {
    my ($name) = @_;
    return Psql->new($node->connstr('postgres') . " application_name=$name");
}

# The pid of a process that meets the condition, once there is one.
sub await_process {
    my ($condition) = @_;
    my $pid = q{};

    until ($pid) {
        $node->poll_query_until('postgres', "SELECT count(*) > 0 FROM pg_stat_activity WHERE $condition")
            or die "no process with $condition\n";
        $pid = sql("SELECT pid FROM pg_stat_activity WHERE $condition LIMIT 1");
    }
    return $pid;
}

sub restart_with {
    my ($setting) = @_;

    sql('ALTER SYSTEM RESET ALL');
    sql("LOAD 'ashmemo'; ALTER SYSTEM SET $setting") if $setting;
    $node->restart;
    return;
}

# A table that nothing has read yet, and a wrapped function of it.
sub create_probe {
    my ($name) = @_;

    sql(<<"SQL");
CREATE TABLE $name WITH (autovacuum_enabled = off) AS SELECT 1 AS n;
CREATE FUNCTION $name() RETURNS int LANGUAGE plpgsql STABLE
    AS 'BEGIN RAISE NOTICE ''run''; RETURN (SELECT n FROM $name); END';
SELECT memo_wrap('$name()');
SQL
    return;
}

sub await_hit {
    my ($call) = @_;
    return wait_for($node, "SELECT $call IS NOT NULL AND memo_explain($call) LIKE 'hit%'", "$call comes to hit");
}

sql(<<'SQL');
SELECT memo_configure('probes');

-- It computes for as long as somebody holds the advisory lock 2.
CREATE FUNCTION held(n int) RETURNS int LANGUAGE plpgsql STABLE
    AS 'BEGIN RAISE NOTICE ''run''; PERFORM pg_advisory_xact_lock_shared(2); RETURN n * 2; END';
SELECT memo_wrap('held', cache => 'probes');

CREATE FUNCTION noise(n int, words int) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE NOTICE 'run';
    RETURN (SELECT string_agg(md5(n || ' ' || i), '' ORDER BY i) FROM generate_series(1, words) AS i);
END $$;
SQL

my $load = Differential->new(connection => $node->connstr('postgres'), seed => $ENV{SEED} // 8, clients => 3,
    faults => 1)->start;

# Every client goes on, with hits and with memo_set, and none has seen anything wrong.
sub load_goes_on {
    my ($description) = @_;

    $load->advance_all(hits => 1000, 'transactions: writing' => 3, 'transactions: storing' => 1);
    return is(join("\n", $load->take_problems), q{}, "the load goes on $description");
}

load_goes_on('at first');

subtest 'immediate shutdown' => sub {
    for my $round (1, 2) {
        sql("SELECT memo_set('last words', '$round', cache => 'probes')");
        $node->stop('immediate');
        $node->start;
        is(sql(q{SELECT memo_get('last words', cache => 'probes')}), $round, 'the last memo_set is there');
        load_goes_on('after recovery');
    }
};

subtest 'a killed worker or launcher' => sub {
    my $key = 0;

    for my $signal (qw(TERM KILL)) {
        for my $type ('ashmemo worker', 'ashmemo launcher') {
            # A worker is short-lived, so hold it where it starts its visit.
            my $blocker = connect_as('blocker');
            my $condition = "backend_type = '$type'";

            if ($type eq 'ashmemo worker') {
                $blocker->run('BEGIN; LOCK ashmemo.entries IN SHARE MODE;');
                $condition .= q{ AND wait_event = 'relation'};
            }
            my $pid = await_process($condition);
            my $log_size = -s $node->logfile;

            ok(kill($signal, $pid), "SIG$signal reaches the $type");
            $node->wait_for_log($signal eq 'KILL' ? qr/ready to accept connections/ : qr/terminating/, $log_size);
            undef $blocker;
            load_goes_on("without that $type");

            # The load would flush by itself.
            $load->stop;
            sql('SELECT held(' . --$key . ')');
            wait_for($node, "SELECT count(*) = 1 FROM memo_entries
                             WHERE calculation_name = 'held' AND resource_primary_key ~ '$key'",
                'a worker writes a new entry, unasked');
            $load->start;
        }
    }
};

subtest 'a backend cancelled or terminated' => sub {
    my $key = 0;

    for my $function (qw(pg_cancel_backend pg_terminate_backend)) {
        for my $victim (qw(computer first_waiter)) {
            my $door = connect_as('door');
            my (%sessions, %pids);

            $key++;
            $door->run('SELECT pg_advisory_lock(2);');
            for my $name (qw(computer first_waiter second_waiter)) {
                my $event = $name eq 'computer' ? 'advisory' : 'userlock';

                $sessions{$name} = connect_as("${name}_$key")->begin("SELECT held($key);");
                $pids{$name} = await_process("application_name = '${name}_$key' AND wait_event = '$event'");
            }

            sql("SELECT $function($pids{$victim})");
            like(join("\n", delete($sessions{$victim})->finish), qr/canceling statement|terminating connection/,
                "$function stops the $victim");
            $door->run('SELECT pg_advisory_unlock(2);');
            is_deeply([ sort map { $_->finish } values %sessions ], [ $key * 2, $key * 2, 'NOTICE:  run' ],
                'the other two get the value from one computation');
        }
    }

    for my $function ((qw(pg_cancel_backend pg_cancel_backend pg_terminate_backend)) x 6) {
        sql("SELECT $function(pid) FROM pg_stat_activity
             WHERE application_name LIKE 'client %' OR backend_type = 'ashmemo helper'");
        $load->advance(comparisons => 100);
    }
    load_goes_on('after its own clients and their helpers were stopped at random');
};

subtest 'a lock timeout while attaching a watch' => sub {
    my $writer = connect_as('writer');

    create_probe('busy');
    $writer->run('BEGIN; UPDATE busy SET n = 2;');
    is_deeply([ runs($node, 'SELECT busy(); SELECT busy()') ], [ "1\n1", 2 ], 'calls compute while the table is busy');
    is(sql(q{SELECT count(*) FROM memo_watched WHERE relation = 'busy'::regclass}), 0, 'no watch was attached');
    load_goes_on('meanwhile');

    $writer->run('COMMIT;');
    is(sql('SELECT busy()'), 2, 'the write that no trigger saw is not missed');
    await_hit('busy()');
    is(sql('UPDATE busy SET n = 3; SELECT busy()'), 3, 'and then follows a write');
};

subtest 'no free worker slot' => sub {
    # With one slot, the launcher takes it.
    for my $slots (0, 1) {
        my $probe = "unwatched_$slots";

        restart_with("max_worker_processes = $slots");
        load_goes_on("with $slots slots");
        create_probe($probe);
        is_deeply([ runs($node, "SELECT $probe(); UPDATE $probe SET n = 2; SELECT $probe(); SELECT $probe()") ],
            [ "1\n2\n2", 3 ], 'a call that needs a new watch computes');
    }
    restart_with();
    await_hit('unwatched_0()');
};

subtest 'exhausted shared memory' => sub {
    restart_with(q{ashmemo.memory = '1MB'});

    # 2 MB in values of 64 kB, and one value that is larger than the tier.
    for my $round (1, 2) {
        is(sql(q{SET client_min_messages = warning;
                 SELECT count(*) FROM (SELECT n, CASE n WHEN 0 THEN 40000 ELSE 2000 END AS words
                                       FROM generate_series(0, 32) AS n) AS calls
                 WHERE memo_call(noise(n, words), cache => 'probes') = noise(n, words)}),
            33, 'values beyond the memory are right');
        cmp_ok(sql('SELECT memo_memory_used()'), '<=', 1024 * 1024, 'the tier keeps to its bound');
        load_goes_on('in a full tier');
    }
    restart_with();
};

subtest 'damaged stored values' => sub {
    my @damages = (
        [ value => 'set_byte(b, length(b) / 2, get_byte(b, length(b) / 2) # 1)' ],
        [ value => 'set_byte(b, 0, get_byte(b, 0) # 128)' ],
        [ value => 'substr(b, 1, length(b) - 1)' ],
        [ value => q{b || '\x00'} ], [ value => q{''} ], [ value => 'NULL' ],
        [ proof => 'set_byte(b, length(b) / 2, get_byte(b, length(b) / 2) # 1)' ],
        [ proof => 'substr(b, 2)' ]);
    @damages = ('format = 99', map {
        "$_->[0] = (SELECT ($_->[1])::text::ashmemo.sealed FROM CAST($_->[0]::text AS bytea) AS b)" } @damages);
    my $count = @damages;
    my $calls = "LOAD 'ashmemo'; SELECT md5(memo_call(noise(n, words), cache => 'damaged'))
                 FROM generate_series(1, $count) AS n, unnest('{1,1000}'::int[]) AS words ORDER BY n, words";

    sql(q{SELECT memo_configure('damaged')});
    my ($expected) = runs($node, "SET ashmemo.enabled = off; $calls");
    runs($node, "$calls; SELECT memo_flush()");
    $node->restart;
    is_deeply([ runs($node, $calls) ], [ $expected, 0 ], 'the values come from the table');
    load_goes_on('before the damage');

    # Small and TOASTed probes, and all the entries of the load, get one damage each.
    $load->stop;
    sql(join "\n", 'SELECT memo_flush();', map {
        "UPDATE ashmemo.entries SET $damages[$_] WHERE kind <> 's' AND $_ = CASE cache WHEN 'damaged'
             THEN substring(ashmemo.entry_arguments(hash) FROM '\\d+')::int ELSE hash & 255 END % $count;"
    } 0 .. $#damages);
    $node->restart;
    $load->start;

    is_deeply([ runs($node, $calls) ], [ $expected, $count * 2 ], 'each damaged value is computed again');
    is_deeply([ runs($node, $calls) ], [ $expected, 0 ], 'and then hits');
    load_goes_on('over damaged entries');
};

$load->stop;
is(join("\n", $load->problems), q{}, 'every value of memo_set is there in the end');
is(sql('SELECT sum(pending) FROM memo_stats'), 0, 'no computation is left pending');
is(join("\n", PostgreSQL::Test::Utils::slurp_file($node->logfile) =~ /(terminated by signal (?!9).*|TRAP:.*)/g),
    q{}, 'no process crashed by itself');

$node->stop;
done_testing();
