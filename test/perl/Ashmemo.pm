# What the tests of whole clusters share.
package Ashmemo;

use strict;
use warnings;

use Exporter qw(import);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(computations log_has_no_error new_cluster runs vacuum wait_for);

# A started cluster with the extension in the database "postgres". "conf" is a list of
# settings, and other options go to init(). PRELOAD in the environment preloads the library.
sub new_cluster {
    my ($name, %options) = @_;
    my $conf = delete $options{conf} // [];
    my $node = PostgreSQL::Test::Cluster->new($name);

    $node->init(%options);
    $node->append_conf('postgresql.conf', join "\n",
        'log_statement = none', 'statement_timeout = 2min',
        $ENV{PRELOAD} ? "shared_preload_libraries = 'ashmemo'" : (), @{$conf});
    $node->start;
    $node->safe_psql('postgres', 'CREATE EXTENSION ashmemo');
    return $node;
}

# Run SQL in a new connection. Returns its output, and how often a function said NOTICE 'run'.
sub runs {
    my ($node, $sql, $database) = @_;
    my ($output, $messages);

    $node->psql($database // 'postgres', $sql,
        stdout => \$output, stderr => \$messages, on_error_die => 1);
    return ($output, scalar(() = $messages =~ /NOTICE:\s+run\b/g));
}

# How often a function has written "computing NAME" to a cluster's log.
sub computations {
    my ($node, $name) = @_;

    return scalar(() = slurp_file($node->logfile) =~ /LOG: +computing $name$/mg);
}

# Vacuum some tables, or all, until no dead row is left. The worker's snapshot can keep one for a moment.
sub vacuum {
    my ($node, @tables) = @_;

    for (1 .. 1000) {
        my $report;

        $node->psql('postgres', 'VACUUM VERBOSE ' . join(', ', @tables), stderr => \$report, on_error_die => 1);
        return if $report !~ /, [1-9]\d* are dead but not yet removable/;
    }
    return fail('dead rows are removed');
}

# A test that passes once the query returns true.
sub wait_for {
    my ($node, $query, $description, $database) = @_;

    return ok($node->poll_query_until($database // 'postgres', $query), $description);
}

# A test that shows the errors and crashes in a cluster's log, if there are any.
sub log_has_no_error {
    my ($node) = @_;
    my @errors = grep { /ERROR:|terminated by signal/ } split /^/, slurp_file($node->logfile);

    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is(join(q{}, @errors), q{}, 'no error in the log of ' . $node->name);
}

1;
