// Undoes `startingIn`, before anything notes the environment.
const { TSLAB_FLOW_LC_ALL: before } = process.env;
if (before) process.env.LC_ALL = before;
else if (before === "") delete process.env.LC_ALL;
delete process.env.TSLAB_FLOW_LC_ALL;
