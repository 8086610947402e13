# One connection, through psql, in core Perl.
package Psql;

use strict;
use warnings;

use IO::Handle;
use POSIX ();

my $MARKER = '-- end of output --';

sub new {
    my ($class, $connection) = @_;

    pipe my $its_input, my $input or die "pipe: $!\n";
    pipe my $output, my $its_output or die "pipe: $!\n";
    my $pid = fork // die "fork: $!\n";
    if ($pid == 0) {
        POSIX::dup2(fileno $its_input, 0);
        POSIX::dup2(fileno $its_output, $_) for 1, 2;
        local $ENV{LC_MESSAGES} = 'C';
        exec 'psql', '-XqAt', '-v', 'VERBOSITY=terse', '-d', $connection or POSIX::_exit(127);
    }
    $input->autoflush(1);
    return bless { pid => $pid, input => $input, output => $output, alive => 1 }, $class;
}

sub begin {
    my ($self, $sql) = @_;

    local $SIG{PIPE} = 'IGNORE';
    print { $self->{input} } "$sql\n\\echo $MARKER\n";
    return $self;
}

# Returns rows and messages, as lines in the order of their arrival. An error does not stop the rest.
sub finish {
    my ($self) = @_;
    my @lines;

    while (defined(my $line = readline $self->{output})) {
        chomp $line;
        return @lines if $line eq $MARKER;
        push @lines, $line;
    }
    $self->{alive} = 0;
    return @lines;
}

sub run {
    my ($self, $sql) = @_;
    return $self->begin($sql)->finish;
}

sub alive {
    my ($self) = @_;
    return $self->{alive};
}

# Returns the rows of SQL that must succeed, in a connection of its own.
sub query {
    my ($connection, $sql) = @_;
    my $psql = Psql->new($connection);
    my @lines = $psql->run("\\set ON_ERROR_STOP on\nSET client_min_messages = warning;\n$sql;");

    die join("\n", 'psql failed:', @lines), "\n" if !$psql->alive;
    return join "\n", @lines;
}

sub DESTROY {
    my ($self) = @_;

    local ($?, $!) = (0, 0);
    local $SIG{PIPE} = 'IGNORE';
    print { $self->{input} } "\\q\n" if $self->{alive};
    close $self->{$_} for qw(input output);
    waitpid $self->{pid}, 0;
    return;
}

1;
