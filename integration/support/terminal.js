const PRETEND = "for(const name of ['stdin','stdout','stderr'])process[name].isTTY=true";

/** The environment of a command that takes its three streams for a terminal, and draws no progress bar on it. */
export const ON_TERMINAL = {
  TERM: "dumb",
  NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(PRETEND)}`,
};
