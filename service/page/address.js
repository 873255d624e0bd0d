// The page's address names the job on show, so a link to it can be kept, sent on or reloaded.

export const linkTo = (id) => `#${new URLSearchParams({ job: id })}`;

export const jobInAddress = () => new URLSearchParams(location.hash.slice(1)).get("job");
