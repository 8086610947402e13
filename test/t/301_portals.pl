#!/usr/bin/perl
# What a client may do between Bind and Execute, and a reload between two statements.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use IO::Socket::UNIX;
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = new_cluster('main', conf => ['autovacuum = off', q{session_preload_libraries = 'ashmemo'}]);
$node->safe_psql('postgres', <<'SQL');
CREATE TABLE item (k int PRIMARY KEY, v int);
INSERT INTO item VALUES (1, 10), (2, 20);
CREATE FUNCTION ran() RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN true; END $$;
SELECT memo_watch('item', '{k,v}');
SQL

my $socket = IO::Socket::UNIX->new(Peer => $node->host . '/.s.PGSQL.' . $node->port) or die "connect: $!\n";

sub message {
    my ($type, $body) = @_;
    return $type . pack('N', 4 + length $body) . $body;
}

sub bind_portal {
    my ($portal, $sql) = @_;
    return message('P', pack 'Z*Z*n', q{}, $sql, 0) . message('B', pack 'Z*Z*nnn', $portal, q{}, 0, 0, 0);
}

sub execute {
    my ($portal) = @_;
    return message('E', pack 'Z*N', $portal, 0);
}

# Send messages, and return the rows, notices and error codes that come before the server is ready.
sub exchange {
    my ($messages) = @_;
    my @replies;

    print {$socket} $messages;
    while (read $socket, my $head, 5) {
        my ($type, $length) = unpack 'aN', $head;
        read $socket, my $body, $length - 4;
        return "@replies" if $type eq 'Z';
        push @replies, substr $body, 6 if $type eq 'D';
        push @replies, $body =~ /\0M([^\0]*)/ if $type eq 'N';
        push @replies, $body =~ /\0C([^\0]*)/ if $type eq 'E';
    }
    die "the connection has ended\n";
}

sub query {
    my ($sql) = @_;
    return exchange(message('Q', "$sql\0"));
}

sub transaction {
    my ($messages) = @_;
    query('BEGIN');
    my $replies = exchange($messages . message('S', q{}));
    query('ROLLBACK');
    return $replies;
}

exchange(message(q{}, pack 'N(Z*)*', 3 << 16, user => $node->safe_psql('postgres', 'SELECT user'),
    database => 'postgres', q{}));

my $select = 'SELECT v FROM item WHERE k = 1 AND ran()';
is(query("/* memo */ $select"), 'run 10', 'a statement is stored');
for my $portal (q{}, 'named') {
    for my $comment ('/* memo off */', '/* memo */') {
        my $open = bind_portal($portal, "$comment $select");
        my $answer = $comment =~ /off/ ? 'run 10' : '10';
        my $with = sub { bind_portal('other', shift) . execute('other') };

        is(transaction($open . $with->('SET LOCAL work_mem = 100') . execute($portal)),
            $answer, "portal '$portal', $comment: it outlives a command");
        is(transaction($open . $with->('UPDATE item SET v = 0') . execute($portal)) =~ s/run //r,
            '10', '... and keeps its snapshot');
        is(transaction($open . $with->($_) . execute($portal)), '55006', "... and forbids $_")
          for 'TRUNCATE item', 'DROP TABLE item', 'ALTER TABLE item ALTER v TYPE text';
        is(transaction($open . execute($portal) . $with->('TRUNCATE item')),
            "$answer 55006", '... after its last row too');
        is( transaction($open . $with->('SET LOCAL work_mem = 100') . message('C', "P$portal\0")
                  . bind_portal('last', 'TRUNCATE item') . execute('last')),
            q{}, '... but not once it is closed');
    }
}

# Two portals of one statement, whose partition is reloaded before either has planned it.
$node->safe_psql('postgres', <<'SQL');
CREATE TABLE part (k int, v int) PARTITION BY LIST (k);
CREATE TABLE part_1 PARTITION OF part DEFAULT;
INSERT INTO part VALUES (1, 10);
SELECT memo_watch('part', '{k,v}');
SQL
query('/* memo */ SELECT v FROM part');
query('BEGIN');
exchange(message('P', pack 'Z*Z*n', 'both', '/* memo */ SELECT v FROM part', 0)
      . join(q{}, map { message('B', pack 'Z*Z*nnn', $_, 'both', 0, 0, 0) } qw(a b)) . message('S', q{}));
$node->safe_psql('postgres', 'BEGIN; TRUNCATE part_1; INSERT INTO part VALUES (1, 20); COMMIT');
is(exchange(execute('a') . execute('b') . message('S', q{})), '20 20', 'neither finds the partition empty');
query('COMMIT');

# Bind a statement that is not planned yet, let others and then its own transaction act, and execute it.
sub after_bind {
    my ($sql, $others, @own) = @_;
    query('BEGIN');
    exchange(bind_portal('late', $sql) . message('S', q{}));
    $node->safe_psql('postgres', $others) if $others;
    query($_) for @own;
    my $replies = exchange(execute('late') . message('S', q{}));
    query('ROLLBACK');
    return $replies;
}

is( after_bind('/* memo */ SELECT v FROM part WHERE k > 0',
        'BEGIN; TRUNCATE part_1; INSERT INTO part VALUES (1, 30); COMMIT',
        'UPDATE part SET v = 0', 'INSERT INTO part VALUES (2, 2)'),
    '30', q{a renewed snapshot does not see the transaction's later writes});

# A child's rows move to its parent. ANALYZE then forgets that there was a child.
my $sum = '/* memo */ SELECT sum(v) FROM whole';
for my $then ('ANALYZE whole', $sum) {
    $node->safe_psql('postgres', <<'SQL');
SET client_min_messages = warning;
DROP TABLE IF EXISTS whole;
CREATE TABLE whole AS SELECT 1 AS v;
CREATE TABLE piece () INHERITS (whole);
INSERT INTO piece VALUES (5);
SELECT memo_watch('whole', '{v}');
SQL
    is(after_bind($sum, "INSERT INTO whole TABLE piece; DROP TABLE piece; $then"),
        '6', "a lost child's rows count after $then");
}

# Rights and policies are those of the role at Bind, and current_user is the role at Execute.
$node->safe_psql('postgres', <<'SQL');
CREATE ROLE reader;
CREATE ROLE stranger;
CREATE TABLE note (k int);
INSERT INTO note VALUES (1), (2);
ALTER TABLE note ENABLE ROW LEVEL SECURITY;
CREATE POLICY first ON note TO reader USING (k = 1);
GRANT SELECT ON note TO reader;
CREATE FUNCTION notes() RETURNS SETOF note STABLE LANGUAGE sql AS 'TABLE note';
SELECT memo_watch('note', '{k}');
SQL
for my $comment ('/* memo off */', '/* memo */') {
    my $notes = "$comment SELECT string_agg(k || ':' || current_user, ',') FROM note";
    my $count = "$comment SELECT count(*) FROM note";

    is(after_bind($count, undef, 'SET LOCAL ROLE reader'), '2', "$comment: a later role's policy does not apply");
    query('SET ROLE reader');
    is(query($count), '1', '... but does to its own statement');
    is(query("$comment SELECT count(*) FROM notes()"), '1', '... and in an inlined function');
    query('RESET ROLE');
    is(after_bind("$comment SELECT count(*) FROM notes()", undef, 'SET LOCAL ROLE reader'), '2', '... whose entry is not used');
    query('SET ROLE reader');
    is(after_bind($notes, undef, 'SET LOCAL ROLE stranger'), '1:stranger', '... and a later role needs no rights');
    is(query($notes), '1:reader', '... nor leaves its result to the first');
    query('SET ROLE stranger');
    is(query($notes), '42501', '... nor gains any');
    query('RESET ROLE');
}

# Values of one length, so that the server is likely to give one the address of an earlier one.
my $words = q{/* memo */ SELECT to_tsvector('cats and gatos') WHERE ran()};
my %stems = (english => q{'cat':1 'gato':3}, spanish => q{'and':2 'cats':1 'gat':3},
    turkish => q{'and':2 'cats':1 'gatos':3});
my (%seen, @answers, @expected);
for my $language ((qw(english turkish spanish english spanish turkish)) x 3) {
    $node->append_conf('postgresql.conf', "default_text_search_config = 'pg_catalog.$language'");
    $node->reload;
    1 until query('SHOW default_text_search_config') eq "pg_catalog.$language";
    push @answers, query($words);
    push @expected, ($seen{$language}++ ? q{} : 'run ') . $stems{$language};
}
is_deeply(\@answers, \@expected, 'each default that a reload brings has entries of its own');

done_testing();
