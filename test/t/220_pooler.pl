#!/usr/bin/perl
# PgBouncer in transaction mode: clients with different roles and settings take turns on one backend.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use IPC::Run;
use List::Util qw(first uniq);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(usleep);

my $pgbouncer = first {-x} map {"$_/pgbouncer"} split(/:/, $ENV{PATH}), '/usr/sbin';
plan skip_all => 'pgbouncer is not installed' unless $pgbouncer;

my $node = new_cluster('server', conf => ['autovacuum = off']);
$node->safe_psql('postgres', <<'SQL');
CREATE ROLE alice;
CREATE ROLE bob;
CREATE ROLE stranger;
CREATE ROLE app LOGIN NOINHERIT IN ROLE alice, bob, stranger;
CREATE TABLE line (owner name, tenant text, amount int);
INSERT INTO line VALUES ('alice', 'a', 1), ('alice', 'b', 2), ('bob', 'a', 30), ('bob', 'b', 40);
ALTER TABLE line ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON line USING (owner = current_user AND tenant = current_setting('app.tenant'));
GRANT SELECT, UPDATE ON line TO alice, bob;
CREATE FUNCTION total() RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN (SELECT sum(amount) FROM line); END $$;
CREATE FUNCTION hour(t timestamptz) RETURNS text STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN to_char(t, 'HH24'); END $$;
SELECT memo_wrap('total'), memo_wrap('hour'), memo_watch('line', '{owner,tenant}');
SQL

my $folder = PostgreSQL::Test::Utils::tempdir_short;
append_to_file("$folder/users", qq{"app" ""\n});
append_to_file("$folder/pgbouncer.ini", <<"INI");
[databases]
postgres = host=@{[ $node->host ]} port=@{[ $node->port ]}
[pgbouncer]
listen_addr =
listen_port = 6432
unix_socket_dir = $folder
auth_type = trust
auth_file = $folder/users
pool_mode = transaction
default_pool_size = 1
INI
my $pooler = IPC::Run::start([$pgbouncer, "$folder/pgbouncer.ini"],
    '>', "$PostgreSQL::Test::Utils::log_path/220_pooler_pgbouncer.log", '2>&1');
END { local $? = $?; $pooler->kill_kill(grace => 2) if $pooler; }

my $connstr = "host=$folder port=6432 user=app dbname=postgres";
for (1 .. 10 * $PostgreSQL::Test::Utils::timeout_default) {
    last if -S "$folder/.s.PGSQL.6432";
    usleep(100_000);
}

my @backends;

# Run a transaction as a new client.  Returns its output, its number of runs, and its error.
sub transaction {
    my ($role, $tenant, $sql, $zone) = @_;

    local $ENV{PGTZ} = $zone // 'UTC';
    my (undef, $output, $messages) = $node->psql('postgres',
        "BEGIN; SELECT pg_backend_pid(); SET LOCAL ROLE $role; SET LOCAL app.tenant = '$tenant'; $sql; COMMIT",
        connstr => $connstr, on_error_stop => 0);
    my ($backend, $value) = split /\n/, $output, 2;

    push @backends, $backend;
    return [$value, scalar(() = $messages =~ /NOTICE:\s+run\b/g), $messages =~ /ERROR:\s+(.*)/];
}

my @clients = (['alice', 'a', 1], ['bob', 'a', 30], ['alice', 'b', 2], ['bob', 'b', 40]);
for my $runs (1, 0) {
    is_deeply(transaction($_->[0], $_->[1], 'SELECT total()'), [$_->[2], $runs],
        "$_->[0] in tenant $_->[1] " . ($runs ? 'computes' : 'hits')) for @clients;
}
is(transaction('stranger', 'a', 'SELECT total()')->[2], 'permission denied for table line',
    'a role without the right gets nothing from those before it');

transaction('alice', 'a', 'UPDATE line SET amount = 5');
is_deeply(transaction('alice', 'a', 'SELECT total()'), [5, 1], 'a write through the pool ends the entry');
is_deeply(transaction('bob', 'b', 'SELECT total()'), [40, 0], 'and not one on other rows');

transaction('bob', 'b', 'UPDATE line SET amount = 0; SELECT total(); SELECT 1 / 0');
is_deeply(transaction('bob', 'b', 'SELECT total()'), [40, 0], 'a failed transaction leaves no trace');

# PgBouncer itself carries a client's TimeZone to whichever backend it gets.
for my $runs (1, 0) {
    is_deeply(transaction('alice', 'a', "SELECT hour('2020-01-01 12:00Z')", $_->[0]), [$_->[1], $runs],
        "a client in $_->[0] " . ($runs ? 'computes' : 'hits')) for ['UTC', '12'], ['Asia/Tokyo', '21'];
}

transaction($_, 'a', "SELECT memo_set('name', '$_')") for qw(alice bob);
is(transaction($_, 'a', "SELECT memo_get('name')")->[0], $_, "$_ has a key apart") for qw(alice bob);

$node->safe_psql('postgres', 'DISCARD ALL', connstr => $connstr);
is_deeply(transaction('bob', 'b', 'SELECT total()'), [40, 0], 'DISCARD ALL costs no hit');

$node->safe_psql('postgres', 'REVOKE SELECT ON line FROM bob');
is(transaction('bob', 'b', 'SELECT total()')->[2], 'permission denied for table line',
    'a revoked grant counts at once on the pooled backend');

is(scalar(uniq @backends), 1, 'all clients shared one backend');

done_testing();
