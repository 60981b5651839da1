// Each script hands the command line to `cairn __complete`, and evaluates nothing of the answer. The answer's first
// line is "words", "files" or "folders". After "words" come the candidates, one to a line, each with an optional tab
// and description.
export type Shell = "bash" | "zsh" | "fish";

export const SCRIPTS: Record<Shell, string> = {
  bash: `_cairn() {
  local kind
  COMPREPLY=()
  { read -r kind; mapfile -t COMPREPLY; } < <(
    command cairn __complete -- bash "\${COMP_LINE:0:COMP_POINT}" "\${COMP_LINE:COMP_POINT}" "$2" </dev/null 2>/dev/null
  )
  case $kind in
    files) compopt -o default ;;
    folders) compopt -o dirnames ;;
    *) if [[ \${COMPREPLY[0]-} == */ ]]; then compopt -o nospace; fi ;;
  esac
}
complete -F _cairn cairn`,

  zsh: `#compdef cairn
_cairn() {
  local -a answer described
  local line before="\${(j: :)words[1,CURRENT-1]} $QIPREFIX$PREFIX" after="$QISUFFIX \${(j: :)words[CURRENT+1,-1]}"
  answer=("\${(@f)$(command cairn __complete -- zsh "$before" "$after" </dev/null 2>/dev/null)}")
  case $answer[1] in
    files) compset -P 1 '--*='; _files; return ;;
    folders) compset -P 1 '--*='; _files -/; return ;;
  esac
  shift answer
  for line in "\${(@M)answer:#*$'\\t'*}"; do described+=("\${line/$'\\t'/:}"); done
  answer=("\${(@)answer:#*$'\\t'*}")
  (( $#described )) && _describe cairn described
  compadd -S '' -- "\${(@M)answer:#*/}"
  compadd -- "\${(@)answer:#*/}"
  (( compstate[nmatches] ))
}
if [[ $funcstack[1] == _cairn ]]; then
  _cairn "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
  compdef _cairn cairn
fi`,

  fish: `function __cairn_has_words
    set -l before (commandline --current-process --cut-at-cursor | string collect)
    set -l line (commandline --current-process | string collect)
    set -l after (string sub --start (math (string length -- "$before") + 1) -- "$line" | string collect)
    set -g __cairn_words (command cairn __complete -- fish "$before" "$after" </dev/null 2>/dev/null)
    set -l kind $__cairn_words[1]
    set -e __cairn_words[1]
    not contains -- "$kind" files folders
end
complete --command cairn --erase
complete --command cairn --condition __cairn_has_words --no-files --arguments '$__cairn_words'`,
};
