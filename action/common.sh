# shellcheck shell=bash
# The action's scripts keep to bash 3.2, which macOS has.

# Ends the step with an annotation. The escapes keep the message from starting another workflow command.
fail() {
  local message=${1//'%'/%25}
  message=${message//$'\r'/%0D}
  printf '::error title=obs::%s\n' "${message//$'\n'/%0A}"
  exit 1
}

# is_true INPUT VALUE
is_true() {
  case $2 in
    true | True | TRUE) return 0 ;;
    false | False | FALSE) return 1 ;;
    *) fail "The input $1 must be true or false." ;;
  esac
}

# each_line TEXT COMMAND...: calls COMMAND with each trimmed line, but for blank ones and comments.
each_line() {
  local text=${1//$'\r'/} line
  shift
  while read -r line; do
    if [[ -n $line && $line != '#'* ]]; then "$@" "$line"; fi
  done <<<"$text"
}
