import type { Shell } from "./specs.ts";

// The scripts know no command or flag, so a saved copy stays right after an upgrade. answer.ts describes the reply.
// No line of a reply is evaluated or expanded. They call the obs on PATH, since a typed ./obs may be the project's.

const BASH = `_obs() {
  local kind reply
  COMPREPLY=()
  {
    IFS= read -r kind
    while IFS= read -r reply; do COMPREPLY+=("$reply"); done
  } < <(command obs __complete bash -- "\${COMP_LINE:0:COMP_POINT}" "$COMP_LINE" "$2" 2>/dev/null)
  case $kind in
    stems) compopt -o nospace 2>/dev/null ;;
    files) compopt -o default 2>/dev/null ;;
    folders) compopt -o dirnames 2>/dev/null ;;
    command)
      local first=1
      while ((first < COMP_CWORD)) && [[ \${COMP_WORDS[first - 1]} != -- ]]; do first=$((first + 1)); done
      if declare -F _command_offset >/dev/null; then
        _command_offset "$first"
      elif ((first == COMP_CWORD)); then
        compopt -o filenames 2>/dev/null
        while IFS= read -r reply; do COMPREPLY+=("$reply"); done < <(compgen -c -- "$2")
      else
        compopt -o default 2>/dev/null
      fi
      ;;
  esac
  return 0
}
complete -F _obs obs
`;

const ZSH = `#compdef obs
_obs() {
  local before="\${(j: :)words[1,CURRENT]}"
  local -a reply
  reply=("\${(@f)$(command obs __complete zsh -- "$before" "$before \${(j: :)words[CURRENT+1,-1]}" 2>/dev/null)}")
  local kind=$reply[1]
  shift reply
  case $kind in
    words) _describe obs reply ;;
    stems) _describe obs reply -S '' ;;
    files) compset -P 1 '--*='; _files ;;
    folders) compset -P 1 '--*='; _files -/ ;;
    command)
      local dashes=\${words[(ie)--]}
      shift $dashes words
      (( CURRENT -= dashes ))
      _normal
      ;;
    *) return 1 ;;
  esac
}
if [[ $funcstack[1] == _obs ]]; then
  _obs "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _obs obs
fi
`;

const FISH = `function __obs_complete
    set -l before (commandline -cp | string collect)
    set -l line (commandline -p | string collect)
    set -l token (commandline -ct)
    command -q obs; or return
    set -l reply (command obs __complete fish -- "$before" "$line" 2>/dev/null)
    switch "$reply[1]"
        case words stems
            string join \\n -- $reply[2..]
        case files
            complete -C "__obs_no_such_command $token"
        case folders
            complete -C "__obs_no_such_command $token" | string match -r '.*/$'
        case command
            complete -C "$reply[2..]"
    end
end
complete -c obs -e
complete -c obs -f -a '(__obs_complete)'
`;

export const SCRIPTS: Readonly<Record<Shell, string>> = { bash: BASH, zsh: ZSH, fish: FISH };
